#include "tests/bench/operations.h"

#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"

enum {
    OPERATIONS = 4096,
    BLOCK_SIZE = 64
};

struct subject {
    shmheap *heap;
    shmheap *reader;
    void **blocks;
    size_t count;
    uint64_t random;
};

struct name {
    char text[sizeof("bench/name/00000000")];
};

/* snprintf() would cost more than the lookup, and a table of names would add a cache miss. */
static inline struct name name_of(uint32_t index)
{
    struct name name = {"bench/name/00000000"};

    for (size_t digit = sizeof(name.text) - 2; index > 0; digit--, index >>= 4)
        name.text[digit] = "0123456789abcdef"[index % 16];
    return name;
}

static inline void *block_new(shmheap *heap)
{
    char *block = shmheap_alloc(heap, BLOCK_SIZE);

    daemon_require(block);
    *block = 1;
    return block;
}

void **operation_fill(shmheap *heap, size_t count)
{
    void **blocks = process_sparse_memory(count * sizeof(*blocks));

    for (size_t i = 0; i < count; i++)
        blocks[i] = block_new(heap);
    return blocks;
}

void operation_publish(shmheap *heap, void **blocks, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct name name = name_of(i);

        daemon_require(shmheap_publish(heap, name.text, blocks[i], BLOCK_SIZE) == 0);
    }
}

static void pair_batch(void *heap)
{
    for (int i = 0; i < OPERATIONS; i++)
        shmheap_free(heap, block_new(heap));
}

double operation_time_pair(shmheap *heap)
{
    return measure_operation(pair_batch, heap, OPERATIONS);
}

static void replace_batch(void *context)
{
    struct subject *subject = context;

    for (int i = 0; i < OPERATIONS; i++) {
        void **slot = &subject->blocks[random_below(&subject->random, subject->count)];

        daemon_require(shmheap_free(subject->heap, *slot) == 0);
        *slot = block_new(subject->heap);
    }
}

double operation_time_replace(shmheap *heap, void **blocks, size_t count)
{
    struct subject subject = {.heap = heap, .blocks = blocks, .count = count};

    return measure_operation(replace_batch, &subject, OPERATIONS);
}

static void share_batch(void *context)
{
    const struct subject *subject = context;

    for (int i = 0; i < OPERATIONS; i++) {
        void *block = block_new(subject->heap);
        void *acquired = shmheap_acquire(subject->reader, shmheap_share(subject->heap, block));

        daemon_require(acquired);
        daemon_require(shmheap_free(subject->heap, block) == 0);
        daemon_require(shmheap_free(subject->reader, acquired) == 0);
    }
}

double operation_time_share(shmheap *owner, shmheap *reader)
{
    struct subject subject = {.heap = owner, .reader = reader};

    return measure_operation(share_batch, &subject, OPERATIONS);
}

static void lookup_batch(void *context)
{
    struct subject *subject = context;

    for (int i = 0; i < OPERATIONS; i++) {
        struct name name = name_of(random_below(&subject->random, subject->count));
        void *found = shmheap_lookup(subject->heap, name.text, NULL);

        daemon_require(found);
        daemon_require(shmheap_free(subject->heap, found) == 0);
    }
}

double operation_time_lookup(shmheap *heap, size_t count)
{
    struct subject subject = {.heap = heap, .count = count};

    return measure_operation(lookup_batch, &subject, OPERATIONS);
}
