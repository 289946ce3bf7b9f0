/* Finding an arena's blocks, and finding the arena of a block. None of it needs a hold. */
#pragma once

#include "lib/arena_state.h"
#include "lib/heap.h"
#include "lib/run.h"

static inline uint32_t arena_map_bit(const struct space *space, uint32_t page)
{
    return space_slab_number(space, page) % ARENA_MAP_BITS;
}

static inline void arena_map_add(struct arena *arena, enum arena_map map, const struct space *space,
                                 uint32_t page)
{
    bitmap_set(arena->maps[map], arena_map_bit(space, page));
}

/* The first run at or after `from` that begins where the map says the arena may have something,
 * whosever it is. MAP_COUNT stands for both maps. To walk, go on from run->end. */
bool arena_map_next(const struct arena *arena, enum arena_map map, const struct space *space,
                    uint32_t from, struct run *run);

/* Blocks of equal size that follow one another. `offset` is within the space. */
struct arena_span {
    uint64_t offset;
    uint64_t size;
    uint32_t count;
    bool small; /* they are slots of a slab */
};

/* Walks over the blocks of one life in the order of their offsets. Start with the rest zero. */
struct arena_walk {
    const struct heap *heap;
    const struct arena *arena;
    uint32_t owner;
    uint32_t slot;
    struct run run;
};

/* Looks at no more than one slab or run, so span->count may be 0. False at the end. */
bool arena_walk_next(struct arena_walk *walk, struct arena_span *span);

/* The arena of an owner that may be any number at all, or NULL. It may be on its way out, and then
 * *dying is set. */
struct arena *arena_find(const struct heap *heap, uint32_t owner, bool *dying);
