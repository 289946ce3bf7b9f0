/* A persistent index: a hash table in a named arena, which may be killed at any instruction.
 *
 *   index write STEPS   applies a stream of updates, from where the last run got to
 *   index verify        checks every entry, and prints the steps applied and the entries
 *
 * There is no recovery code. Each update is one link or unlink, so it has happened or it has not,
 * and the reaper frees whatever a killed writer had not yet linked or not yet freed. */
#include <err.h>
#include <inttypes.h>
#include <shmheap.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    BUCKETS = 1024,
    KEYS = 5000,
};

struct table {
    shmheap_offset buckets[BUCKETS];
};

struct entry {
    shmheap_offset next;
    uint64_t key;
    uint64_t step; /* that wrote it */
    char value[];
};

struct index {
    shmheap *heap;
    void *base;
    shmheap_arena *arena;
    struct table *table;
};

static void require(int succeeded)
{
    if (!succeeded)
        errx(1, "%s", shmheap_last_error());
}

static struct index index_open(void)
{
    struct index index = {.heap = shmheap_connect(NULL, NULL)};

    require(index.heap != NULL);
    index.base = shmheap_base(index.heap);
    index.arena = shmheap_arena_open(index.heap, "index", NULL);
    require(index.arena != NULL);
    while (!(index.table = shmheap_arena_root(index.arena))) {
        struct table *table = shmheap_calloc(index.heap, 1, sizeof(*table));

        require(table != NULL);
        if (shmheap_arena_link(index.arena, NULL, NULL, table) < 0)
            shmheap_free(index.heap, table); /* another process made it first */
    }
    return index;
}

/* The stream of updates: step n sets key n % KEYS to a value of varying length. */
static size_t value_of(uint64_t step, char *value, size_t size)
{
    return (size_t)snprintf(value, size, "%*" PRIu64, (int)(step % 199), step) + 1;
}

static void index_put(const struct index *index, uint64_t key, uint64_t step)
{
    shmheap_offset *slot = &index->table->buckets[key % BUCKETS];
    struct entry *old;

    while ((old = shmheap_follow(index->base, slot)) && old->key != key)
        slot = &old->next;

    /* The entry is ours until it is linked, so a kill while we fill it in leaks nothing. */
    size_t length = value_of(step, NULL, 0);
    struct entry *entry = shmheap_alloc(index->heap, sizeof(*entry) + length);

    require(entry != NULL);
    entry->next = old ? old->next : 0;
    entry->key = key;
    entry->step = step;
    value_of(step, entry->value, length);
    if (old) {
        require(shmheap_arena_unlink(index->arena, slot, old, entry) == 0);
        shmheap_free(index->heap, old);
    } else {
        require(shmheap_arena_link(index->arena, slot, NULL, entry) == 0);
    }
}

struct summary {
    uint64_t steps;
    uint64_t oldest;
    uint64_t entries;
};

static struct summary index_survey(const struct index *index)
{
    struct summary summary = {.oldest = UINT64_MAX};
    char value[256];

    for (size_t i = 0; i < BUCKETS; i++) {
        const struct entry *entry = shmheap_follow(index->base, &index->table->buckets[i]);

        for (; entry; entry = shmheap_follow(index->base, &entry->next)) {
            value_of(entry->step, value, sizeof(value));
            if (entry->key != entry->step % KEYS || strcmp(entry->value, value) != 0)
                errx(1, "the entry for key %" PRIu64 " is wrong", entry->key);
            if (entry->step >= summary.steps)
                summary.steps = entry->step + 1;
            if (entry->step < summary.oldest)
                summary.oldest = entry->step;
            summary.entries++;
        }
    }
    /* The entries must be those of the latest steps, one for each key. */
    if (summary.entries != (summary.steps < KEYS ? summary.steps : KEYS) ||
        (summary.entries != 0 && summary.oldest + summary.entries != summary.steps))
        errx(1, "an update has been lost");
    return summary;
}

int main(int argc, char **argv)
{
    char *end = NULL;
    int writes = argc == 3 && strcmp(argv[1], "write") == 0;
    uint64_t steps = writes ? strtoull(argv[2], &end, 10) : 0;

    if (writes ? *end != '\0' : argc != 2 || strcmp(argv[1], "verify") != 0)
        errx(2, "usage: index write STEPS | index verify");

    struct index index = index_open();
    struct summary summary = index_survey(&index);

    printf("%" PRIu64 " steps, %" PRIu64 " entries\n", summary.steps, summary.entries);
    fflush(stdout);
    for (uint64_t step = summary.steps; step < steps; step++)
        index_put(&index, step % KEYS, step);
    shmheap_arena_close(index.arena);
    shmheap_close(index.heap);
    return 0;
}
