/* A walk over the users' live blocks in address order, for inspection. It sees the blocks that
 * stats.h counts, writes nothing, and reads no hole. */
#pragma once

#include "lib/block.h"

/* Neighbouring blocks that have one state, and so the same holders. */
struct stretch {
    struct block first;
    uint32_t count; /* may be 0, so that a caller can pause among empty slabs */
};

/* Finds the next stretch that begins at or after *offset, which may be any number at all, and moves
 * *offset past it. It looks at one slab or run; false when there are no more. */
bool tour_next(const struct heap *heap, uint64_t *offset, struct stretch *stretch);

/* Finds the live block that begins at an offset. */
bool tour_find(const struct heap *heap, uint64_t offset, struct block *block);
