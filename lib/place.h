/* Allocating a block at a place that the caller chooses, in a heap that nobody else is using. */
#pragma once

#include "lib/block.h"

/* Makes a block of exactly `size` bytes at `offset`, which the client then holds privately. Both
 * may be any numbers at all. False if the place is taken, or no such block can lie there. A move
 * keeps `alignment`, a power of two. */
bool block_place(struct actor *actor, uint64_t offset, uint64_t size, uint64_t alignment,
                 struct block *block);
