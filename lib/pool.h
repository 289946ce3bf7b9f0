/* Pools: making and opening one, and counting its objects. */
#pragma once

#include "lib/object.h"
#include "lib/pool_state.h"

enum {
    POOL_COUNT_MAX = 1 << 30,
    POOL_GROW_PERCENT_DEFAULT = 50,
    POOL_GROW_PERCENT_MAX = 10000,
    POOL_LOW_PERCENT_MAX = 90,
};

/* What a pool needs of the process that uses it. Any of them may be NULL. */
struct pool_hooks {
    int (*construct)(void *context, void *object);
    void (*reset)(void *context, void *object);
    void *context;
    void (*prefault)(void *address, uint64_t bytes);
};

/* One process's view of a pool. Its numbers are validated, and never read from the segment again.
 */
struct pool {
    struct pool_header *header;
    const struct space *space;
    uint64_t ref;
    struct pool_settings settings;
    const struct size_class *size_class; /* NULL if each object is a run */
    uint64_t slab_word;                  /* of its slabs; 0 if it has runs */
    uint64_t stride;                     /* the usable size of an object */
    uint32_t chunk_pages;
    uint32_t chunk_objects;
    uint32_t chunk_limit; /* how many the space could ever hold */
    struct pool_hooks hooks;
    _Atomic uint32_t warm_chunks; /* how many this process has faulted in */
};

/* A place among a pool's objects. All zero is before the first. */
struct pool_cursor {
    uint32_t passed; /* the objects up to and including this one */
    uint32_t page;   /* of its chunk */
    uint32_t slot;
};

struct pool_census {
    struct pool_cursor cursor;
    uint32_t count;
    uint32_t free;
    uint32_t reserved; /* those of the free ones that threads have set aside */
    uint64_t bytes;    /* of the heap that its chunks take up */
};

/* Opens a pool for the actor's client, who then holds pool->ref. A NULL key makes one with no name.
 * What is zero in `wanted` is left open. After CAUSE_POOL_CONFLICT, pool->settings says what the
 * pool has; after CAUSE_POOL_CONSTRUCT, *refusal is what the hook returned. */
enum cause pool_open(struct actor *actor, const struct key *key, const struct pool_settings *wanted,
                     const struct pool_hooks *hooks, struct pool *pool, int *refusal);

/* A view with no hooks, of an object that may hold anything at all. */
bool pool_view(struct pool *pool, const struct heap *heap, const struct object *object);

/* The same for a pool that the caller does not hold; see object_peek(). */
bool pool_peek(struct pool *pool, const struct heap *heap, uint64_t ref);

static inline uint32_t pool_chunk_count(const struct pool *pool)
{
    return min32(pair_high(atomic_load(&pool->header->tail)), pool->chunk_limit);
}

/* How many objects it has, built or not. */
static inline uint32_t pool_count(const struct pool *pool)
{
    return (uint32_t)min64(atomic_load(&pool->header->goal),
                           (uint64_t)pool_chunk_count(pool) * pool->chunk_objects);
}

static inline uint32_t pool_count_max(const struct pool *pool)
{
    return pool->settings.max_count != 0 ? pool->settings.max_count : POOL_COUNT_MAX;
}

/* Counts them all at once, or `most` at a time, until a step returns true. */
void pool_take_census(const struct pool *pool, struct pool_census *census);
void pool_census_begin(const struct pool *pool, struct pool_census *census);
bool pool_census_step(const struct pool *pool, struct pool_census *census, uint32_t most);

/* Raises the count to `goal`, or as far as the heap allows, and builds the new objects. Only if
 * `urgent` does it take memory back from other threads. */
enum cause pool_grow(struct actor *actor, struct pool *pool, uint32_t goal, bool urgent,
                     int *refusal);

/* Faults in the chunks that this process has not seen. */
void pool_warm(struct pool *pool);
