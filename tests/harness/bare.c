#include "tests/harness/bare.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/segment.h"
#include "lib/roster.h"
#include "lib/sweep.h"
#include "tests/harness/test.h"

struct heap *bare_heap(uint64_t size)
{
    struct heap *heap = malloc(sizeof(*heap));
    int fd = memfd_create("bare", MFD_CLOEXEC);
    struct shape shape;
    struct host host;
    uint64_t bytes = 0;

    shape_init(&shape, size, 0);
    segment_host(&host, fd);
    REQUIRE_EQ(heap_measure(&shape, &bytes), CAUSE_NONE);
    REQUIRE(heap && fd >= 0 && ftruncate(fd, (off_t)bytes) == 0);

    void *segment = segment_map(fd, bytes, true);

    REQUIRE(segment);
    REQUIRE_EQ(heap_format(heap, segment, &shape, size, &host), CAUSE_NONE);
    return heap;
}

struct actor *bare_actor(struct heap *heap)
{
    struct actor *actor = aligned_alloc(CACHE_LINE, sizeof(*actor));
    uint32_t client = 0;

    REQUIRE(actor);
    REQUIRE_EQ(roster_admit(heap, &(struct client_info){0}, &client), CAUSE_NONE);
    REQUIRE_EQ(actor_open(actor, heap, client), CAUSE_NONE);
    return actor;
}

void bare_reap(struct actor *actor)
{
    struct sweep *sweep = aligned_alloc(CACHE_LINE, sizeof(*sweep));

    REQUIRE(sweep);
    sweep_begin(sweep, actor->heap, actor->client);
    while (!sweep_step(sweep))
        continue;
    roster_release(actor->heap, actor->client);
    free(sweep);
    free(actor);
}

struct block bare_alloc(struct actor *actor, uint64_t size)
{
    struct block block;
    void *address = NULL;

    REQUIRE_EQ(block_alloc(actor, SPACE_BLOCKS, size, BLOCK_ALIGNMENT, &address), CAUSE_NONE);
    REQUIRE_EQ(block_find_address(&actor->heap->spaces[SPACE_BLOCKS], address, &block), CAUSE_NONE);
    return block;
}

uint64_t bare_share(struct actor *actor, struct block *block)
{
    uint64_t ref = 0;

    REQUIRE_EQ(hold_share(actor, block, OBJECT_BLOCK, &ref), CAUSE_NONE);
    return ref;
}

struct key bare_publish(struct actor *actor, const char *name, struct block *block)
{
    struct key key;

    REQUIRE_EQ(key_init(&key, actor->heap, NAMES_BLOCKS, name), CAUSE_NONE);
    REQUIRE_EQ(name_publish(actor, &key, bare_share(actor, block), block->size, NAME_REPLACE),
               CAUSE_NONE);
    return key;
}

static void note_ref(void *ref, const struct name_info *info)
{
    *(uint64_t *)ref = info->ref;
}

uint64_t bare_only_ref(const struct heap *heap, enum name_space names)
{
    uint64_t ref = 0;

    for (uint32_t cursor = 0; name_list(heap, names, &cursor, note_ref, &ref);)
        continue;
    return ref;
}

struct check bare_check(const struct heap *heap, check_reporter report, void *context)
{
    struct check check;

    check_begin(&check, heap, report, context);
    while (!check_step(&check))
        continue;
    return check;
}

void bare_scribble(const struct heap *heap, struct random *random, uint64_t one_in)
{
    uint64_t *words = (uint64_t *)heap->header;
    uint64_t end = heap_blocks_offset(heap) / sizeof(*words);

    for (uint64_t i = 0; (i = heap_skip_holes(heap, words, sizeof(*words), i, end)) < end;)
        for (uint64_t page_end = i + HEAP_PAGE_SIZE / sizeof(*words); i < page_end; i++)
            if (random_below(random, one_in) == 0)
                words[i] = random_below(random, 2) ? random_next(random)
                                                   : words[i] ^ 1ULL << random_below(random, 64);
}
