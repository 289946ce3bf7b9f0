/* A heap to damage, for the tests of fences. */
#pragma once

#include "lib/fence.h"

#include "lib/heads.h"
#include "tests/harness/bare.h"
#include "tests/harness/harness.h"

static struct heap *heap;
static const struct space *space;
static struct actor *owner;
static struct block blocks[4]; /* two in one slab, then two runs */

static inline void furnish(void)
{
    static const uint64_t sizes[] = {100, 100, 100 * KIB, 100 * KIB};

    heap = bare_heap(4 * MIB);
    space = &heap->spaces[SPACE_BLOCKS];
    owner = bare_actor(heap);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        blocks[i] = bare_alloc(owner, sizes[i]);
        pattern_fill(block_address(&blocks[i]), blocks[i].size, i);
    }
}

static inline void fence(void *context, const struct damage *damage)
{
    *(unsigned *)context += fence_damage(heap, damage);
}

/* Fences until nothing is left to fence, and returns how many went up. */
static inline unsigned fence_all(void)
{
    unsigned total = 0;

    for (unsigned pass = 0, fences = 1; fences != 0; total += fences) {
        REQUIRE_LE(++pass, 10);
        fences = 0;
        bare_check(heap, fence, &fences);
    }
    return total;
}

static inline void count_fenced(void *context, const struct damage *damage)
{
    *(unsigned *)context += damage->kind == DAMAGE_FENCED;
}

/* Another client takes and overwrites all that is free, which must be most of the heap. */
static inline void require_contained(void)
{
    static const uint64_t sizes[] = {100 * KIB, 100};
    unsigned fenced = 0;
    uint64_t taken = 0;
    void *address;

    fence_all();
    bare_check(heap, count_fenced, &fenced);
    REQUIRE_GE(fenced, 1);
    /* The owner has free slots of that slab on its stack. */
    if (!slab_is_common(space->pages[blocks[0].page]))
        REQUIRE(bare_alloc(owner, 100).page != blocks[0].page);

    struct actor *other = bare_actor(heap);

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (; !block_alloc(other, SPACE_BLOCKS, sizes[i], BLOCK_ALIGNMENT, &address);
             taken += sizes[i])
            pattern_fill(address, sizes[i], UINT64_MAX);
    }
    REQUIRE_GE(taken, 3 * MIB);
    bare_reap(other);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        REQUIRE_PATTERN(block_address(&blocks[i]), blocks[i].size, i);
}
