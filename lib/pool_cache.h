/* Getting and putting: one thread's stack of the objects that it has set aside in one pool. */
#pragma once

#include "lib/pool_chunk.h"

/* The most that one thread sets aside in one pool. */
enum {
    POOL_CACHE_OBJECTS = 1 << 16,
    POOL_CACHE_BYTES = 8 << 20,
};

struct pool_cache {
    struct free_slot *top;
    struct free_slot *ceiling; /* rises with each object that the thread has had to look for */
    _Atomic uint32_t *recall;
    _Atomic uint64_t *hazard;
    uint32_t held;
    uint32_t reserved;

    char *data;
    uint64_t data_bytes; /* 0 turns pool_push() off */
    _Atomic uint64_t *pages;
    uint64_t slab_word;
    uint64_t slab_mask;
    struct size_class size_class;

    struct pool *pool;
    struct pool_cursor cursor; /* where its last search ended */
    uint32_t depth;            /* the highest that the ceiling may go */
    uint32_t warm_depth;       /* how much of the stack has been faulted in */
    struct free_slot stack[];
};

/* The room that a cache needs. */
uint64_t pool_cache_bytes(const struct pool *pool);

/* A cache belongs to the actor's seat, and serves whichever thread of the client sits there. */
void pool_cache_init(struct pool_cache *cache, const struct actor *actor, struct pool *pool);

/* Lets anyone have the objects that were set aside. */
void pool_cache_flush(struct pool_cache *cache);

/* Hands out an object, built or reset. After CAUSE_POOL_CONSTRUCT, *refusal is the hook's. */
enum cause pool_get(struct actor *actor, struct pool_cache *cache, void **object, int *refusal);

/* Drops a hold on an object of the pool. The address may be anything at all. */
enum cause pool_put(struct actor *actor, struct pool_cache *cache, const void *object);

/* Takes an object with plain loads and stores, or returns NULL. The caller must reset it. */
static inline void *pool_pop(struct pool_cache *cache)
{
    struct free_slot *top = cache->top;
    _Atomic uint64_t *hazard = cache->hazard;

    if (unlikely(top == cache->stack))
        return NULL;

    struct free_slot slot = top[-1];
    char *object = cache->data + slot.offset;

    /* The compiler must keep this store before the load. The processor need not: the barrier in
     * recall() orders them on the one occasion that it matters. */
    hint_store(hazard, pool_hazard(slot.offset));
    atomic_signal_fence(memory_order_seq_cst);
    if (unlikely(hint_load(cache->recall) != RECALL_NONE)) {
        owner_store(hazard, 0);
        return NULL;
    }
    cache->top = top - 1;
    owner_store(slot.state, cache->held);
    owner_store(hazard, 0);
    if (!object)
        __builtin_unreachable();
    return object;
}

/* Puts back a small object of this pool that the client holds privately, aside if there is room.
 * Otherwise it changes nothing and returns false. */
static inline bool pool_push(struct pool_cache *cache, const void *object)
{
    uint64_t offset = (uintptr_t)object - (uintptr_t)cache->data;
    uint32_t slab = page_of(offset & ~cache->slab_mask);
    struct free_slot *top = cache->top;
    uint32_t slot;

    /* Relaxed, both loads: while we hold an object and its pool, neither word changes. */
    if (unlikely(offset >= cache->data_bytes ||
                 hint_load(&cache->pages[slab]) != cache->slab_word ||
                 !class_slot_at(&cache->size_class, (uint32_t)(offset & cache->slab_mask), &slot)))
        return false;

    _Atomic uint32_t *state = class_slots(&cache->size_class, slab) + slot;

    if (unlikely(hint_load(state) != cache->held))
        return false;
    if (unlikely(top == cache->ceiling)) {
        owner_store(state, STATE_FREE);
        return true;
    }
    *top = (struct free_slot){offset, state};
    cache->top = top + 1;
    owner_store(state, cache->reserved);
    return true;
}
