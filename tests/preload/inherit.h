/* Gives a forked child the private copy of its parent's blocks that malloc promises. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#pragma GCC visibility push(hidden)

enum {
    REGION_PAGE = 4096,
    REGION_GRAIN = 16
};

/* A heap's mapping, and where in it this process has had blocks. */
struct region {
    char *start;
    size_t length;
    /* For each page, the size in grains of the blocks that last started in it; 0 if none has. One
     * number serves, because blocks that start in one page belong to one slab. */
    _Atomic uint32_t *grains;
};

static inline bool region_contains(const struct region *region, const void *block)
{
    return (uintptr_t)block - (uintptr_t)region->start < region->length;
}

static inline _Atomic uint32_t *region_grains(const struct region *region, const void *block)
{
    return &region->grains[((uintptr_t)block - (uintptr_t)region->start) / REGION_PAGE];
}

/* Describes the mapping that `block` lies in. Returns false on failure. */
bool region_init(struct region *region, const void *block);

/* The three steps of a fork. The last replaces the child's mapping, or returns false. */
void inherit_prepare(const struct region *region);
void inherit_in_parent(const struct region *region);
bool inherit_in_child(const struct region *region);

/* The size of a block that came from an ancestor; 0 for any other pointer. */
size_t inherited_size(const void *block);

#pragma GCC visibility pop
