/* A pool's memory: a list of chunks, each a slab of objects or a run that is one object. */
#pragma once

#include "lib/pool.h"

/* The chunk after the one at `page`, or the first after NO_CHUNK; NO_CHUNK if there is none. The
 * page may be any number at all. */
uint32_t pool_chunk_after(const struct pool *pool, uint32_t page);

/* Whether the page begins a chunk of the pool. It may be any number at all. */
bool pool_has_chunk(const struct pool *pool, uint32_t page);

/* Makes the list longer than `chunks`, unless the heap is full. */
bool pool_add_chunk(struct actor *actor, const struct pool *pool, uint32_t chunks, bool urgent);

/* Moves to the next of the first `count` objects. False, having not moved, after the last. */
static inline bool pool_advance(const struct pool *pool, struct pool_cursor *cursor, uint32_t count)
{
    if (cursor->passed >= count)
        return false;
    if (likely(cursor->passed != 0 && cursor->slot + 1 < pool->chunk_objects)) {
        cursor->slot++;
    } else {
        uint32_t page = pool_chunk_after(pool, cursor->passed != 0 ? cursor->page : NO_CHUNK);

        if (page == NO_CHUNK)
            return false;
        cursor->page = page;
        cursor->slot = 0;
    }
    cursor->passed++;
    return true;
}

static inline uint64_t pool_offset_at(const struct pool *pool, const struct pool_cursor *cursor)
{
    return page_bytes(cursor->page) + cursor->slot * pool->stride;
}

static inline _Atomic uint32_t *pool_slot_at(const struct pool *pool,
                                             const struct pool_cursor *cursor)
{
    return class_slots(pool->size_class, cursor->page) + cursor->slot;
}

static inline uint32_t pool_state_at(const struct pool *pool, const struct pool_cursor *cursor)
{
    return pool->size_class ? atomic_load(pool_slot_at(pool, cursor))
                            : page_state(atomic_load(&pool->space->pages[cursor->page]));
}

static inline bool pool_swap_at(const struct pool *pool, const struct pool_cursor *cursor,
                                uint32_t from, uint32_t to)
{
    uint32_t extra = pool->chunk_pages | RUN_POOLED;

    return pool->size_class ? cas32(pool_slot_at(pool, cursor), from, to)
                            : cas64(&pool->space->pages[cursor->page], page_make(from, extra),
                                    page_make(to, extra));
}

/* Builds an object that is BUILDING in the client's name, and leaves it in the state `built`. If
 * the hook refuses, it is RAW again, and what the hook returned is returned. */
int pool_build_at(const struct actor *actor, const struct pool *pool,
                  const struct pool_cursor *cursor, uint32_t built);

/* Gives a run whose word has RUN_POOLED back to its pool, or to the heap if the pool has gone. */
bool pool_return_run(struct actor *actor, const struct block *block);

void pool_destroy(struct actor *actor, uint64_t ref, const struct block *block);

/* Finishes or undoes the chunk that a seat of the actor's dead client was adding. */
void pool_recover_seat(struct actor *actor, struct seat *seat);

/* Gives back what the actor's dead client was building in a chunk, or had set aside there. */
void pool_recover_chunk(struct actor *actor, const struct space *space, const struct run *chunk);
