/* Blocks of any size, whether a slot of a slab or a run of their own. */
#pragma once

#include "lib/actor.h"

/* A block, as block_find() saw it. */
struct block {
    const struct space *space;
    uint64_t offset;
    uint64_t size;
    uint32_t state;
    uint32_t page;          /* the first of its slab or run */
    uint64_t word;          /* of that page */
    _Atomic uint32_t *slot; /* NULL for a run */
};

static inline void *block_address(const struct block *block)
{
    return block->space->data + block->offset;
}

/* Finds the live block that starts at an offset, which may be any number at all. */
enum cause block_find(const struct space *space, uint64_t offset, struct block *block);

static inline enum cause block_find_address(const struct space *space, const void *address,
                                            struct block *block)
{
    return block_find(space, (uintptr_t)address - (uintptr_t)space->data, block);
}

/* How far the held block at an address reaches, by its slab or run, or by the fence around it. Its
 * own state is left unread, which saves a cache miss. */
uint64_t block_room_at(const struct space *space, const void *address);

/* Allocates a block that the actor's client holds privately. */
enum cause block_alloc(struct actor *actor, enum space_index space, uint64_t size,
                       uint64_t alignment, void **address);

/* Short cuts for runs, for a client without a quota in a heap without a cap. If they fail, nothing
 * has changed. The size is above the largest class, and it and the offset are within the space. */
void *block_alloc_spare(struct cache *cache, uint64_t size);
bool block_free_run(struct cache *cache, uint64_t offset);

/* Changes the block's state if it is still block->state. */
bool block_swap(struct block *block, uint32_t state);

/* Frees a block whose state nobody else may change. */
void block_release(struct actor *actor, const struct block *block);

/* Makes a privately held block serve `size` bytes where it is, if that is possible and not
 * wasteful. */
bool block_resize(struct actor *actor, const struct block *block, uint64_t size);

static inline bool block_is_private_to(const struct block *block, const struct actor *actor)
{
    return block->state == state_make(TAG_HELD, actor->client);
}
