/* An object that is out has the states of any block, and whatever frees a block makes it USED. It
 * is reset on its way out again, so a return needs no callback and may be the reaper's work.
 *
 *   state           who leaves it              commit             recovery
 *   RAW             anyone                     CAS to BUILDING
 *   BUILDING(c)     c, having built it         to FRESH or HELD   CAS to RAW
 *   FRESH, USED     anyone                     CAS to HELD
 *   HELD(c)         c, to put it               store RESERVED     makes it USED
 *   RESERVED(c, s)  s, before the recall       store HELD         CAS to USED
 *                   anyone, after the recall   CAS to HELD
 *
 * Reserving is what spares a thread the CAS, and the recall is what keeps it from stranding what it
 * has reserved. It happens once in a pool's life, when the pool cannot grow and only reserved
 * objects are left: say BEGUN, run a barrier in every thread, say DONE. A thread names the object
 * in its hazard before it looks at that word, so either it sees the recall or others see the
 * hazard. A thread stopped at the worst moment keeps the one object that it was getting.
 */
#include "lib/pool_cache.h"

/* The free objects are counted at most this many times for each pool's worth of gets. */
enum {
    CENSUS_RATE = 64
};

static uint32_t depth_of(const struct pool *pool)
{
    return pool->size_class ? (uint32_t)min64(POOL_CACHE_OBJECTS, POOL_CACHE_BYTES / pool->stride)
                            : 0;
}

uint64_t pool_cache_bytes(const struct pool *pool)
{
    return sizeof(struct pool_cache) + depth_of(pool) * sizeof(struct free_slot);
}

/* Faults in as much of the stack as the pool can fill. */
static void warm_stack(struct pool_cache *cache, uint32_t count)
{
    for (; cache->warm_depth < min32(count, cache->depth); cache->warm_depth++)
        cache->stack[cache->warm_depth] = (struct free_slot){0};
}

void pool_cache_init(struct pool_cache *cache, const struct actor *actor, struct pool *pool)
{
    const struct space *space = pool->space;

    *cache = (struct pool_cache){
        .top = cache->stack,
        .ceiling = cache->stack,
        .recall = &pool->header->recall,
        .hazard = &actor->seat->hazard,
        .held = state_make(TAG_HELD, actor->client),
        .reserved = state_reserved(actor->client, actor->seat_index),
        .data = space->data,
        .pages = space->pages,
        .slab_word = pool->slab_word,
        .slab_mask = page_bytes(space->slab_pages) - 1,
        .pool = pool,
    };
    /* The fast paths do not count, so a client with a quota does without them. */
    if (!pool->size_class || actor->quota_bytes != 0)
        return;
    cache->data_bytes = page_bytes(space->page_limit);
    cache->size_class = *pool->size_class;
    if (actor->heap->host.barrier || pool->settings.max_count == 0)
        cache->depth = depth_of(pool);
    warm_stack(cache, pool_count(pool));
}

void pool_cache_flush(struct pool_cache *cache)
{
    while (cache->top != cache->stack)
        cas32((--cache->top)->state, cache->reserved, STATE_FREE);
    cache->ceiling = cache->stack;
}

static bool recall(const struct actor *actor, const struct pool *pool)
{
    const struct host *host = &actor->heap->host;

    cas32(&pool->header->recall, RECALL_NONE, RECALL_BEGUN);
    /* Without the barrier, reserved objects come back when their threads notice. */
    if (!host->barrier || !host->barrier())
        return false;
    atomic_store(&pool->header->recall, RECALL_DONE);
    return true;
}

struct search {
    struct actor *actor;
    struct pool_cache *cache;
    uint32_t count;
    bool recalled;     /* read before any hazard */
    bool saw_reserved; /* one that it could not take */
    uint32_t found;    /* the state in which it found its object */
};

static bool is_available(struct search *search, uint32_t state)
{
    const struct pool_cache *cache = search->cache;
    const struct heap *heap = search->actor->heap;

    if (state == STATE_FREE || (state_tag(state) == TAG_POOLED && !state_is_building(state)))
        return true;
    if (state_tag(state) != TAG_RESERVED)
        return false;
    search->saw_reserved = true;
    return search->recalled && reserved_seat(state) < heap->shape.seats &&
           atomic_load(&heap->seats[reserved_seat(state)].hazard) !=
               pool_hazard(pool_offset_at(cache->pool, &cache->cursor));
}

/* Goes once round the pool from where the last search ended, and stops at an object that it has
 * made HELD, or BUILDING if it was RAW. */
static bool search_round(struct search *search)
{
    struct actor *actor = search->actor;
    struct pool_cursor *cursor = &search->cache->cursor;
    const struct pool *pool = search->cache->pool;

    for (uint32_t left = search->count; left != 0; left--) {
        if (unlikely(!pool_advance(pool, cursor, search->count))) {
            cursor->passed = 0;
            if (!pool_advance(pool, cursor, search->count))
                break;
        }

        uint32_t state = pool_state_at(pool, cursor);

        if (!is_available(search, state))
            continue;
        actor_visit_page(actor, pool->space, cursor->page);
        owner_store(&pool->header->stamp, pair_make(actor->seat_index, ++actor->pool_stamps));
        search->found = state;
        if (pool_swap_at(pool, cursor, state,
                         state == state_pooled(STAGE_RAW) ? state_building(actor->client)
                                                          : search->cache->held))
            return true;
    }
    return false;
}

/* The count after one more growth, which is `count` itself at the maximum. */
static uint32_t next_count(const struct pool *pool, uint32_t count)
{
    uint64_t more = max64((uint64_t)count * pool->settings.grow_percent / 100, 1);

    return (uint32_t)min64(count + more, pool_count_max(pool));
}

/* Grows the pool if the get that is about to happen takes its free share down to the low mark.
 * Counting is slow, so the header says how many gets can pass before that could be so. */
static void watch_low_mark(struct actor *actor, struct pool *pool)
{
    _Atomic uint32_t *countdown = &pool->header->countdown;
    uint32_t left = hint_load(countdown);
    struct pool_census census;
    int refusal;

    if (left != 0) {
        hint_store(countdown, left - 1);
        return;
    }
    if (next_count(pool, pool_count(pool)) <= pool_count(pool)) {
        hint_store(countdown, UINT32_MAX);
        return;
    }
    pool_take_census(pool, &census);

    uint32_t mark = (uint32_t)((uint64_t)census.count * pool->settings.low_percent / 100);
    uint32_t free = census.free - census.reserved;

    if (free > mark + 1)
        left = free - mark - 2;
    else if (!pool_grow(actor, pool, next_count(pool, census.count), false, &refusal))
        return;
    /* A growth that failed is not this get's failure: there may be objects left. */
    hint_store(countdown, max32(left, census.count / CENSUS_RATE));
}

/* A round can miss an object that is put behind it while the one ahead is taken. Whoever takes one
 * changes the stamp first, so a round during which the stamp stood still has missed nothing. */
static enum cause find(struct search *search, int *refusal)
{
    struct pool *pool = search->cache->pool;
    struct pool_header *header = pool->header;

    for (;;) {
        uint64_t stamp = atomic_load(&header->stamp);
        enum cause cause = CAUSE_POOL_EMPTY;

        if (unlikely(hint_load(&pool->warm_chunks) < pool_chunk_count(pool)))
            pool_warm(pool);
        search->count = pool_count(pool);
        search->recalled = atomic_load(&header->recall) == RECALL_DONE;
        search->saw_reserved = false;
        if (likely(search_round(search)))
            return CAUSE_NONE;
        if (atomic_load(&header->stamp) != stamp)
            continue;
        if (next_count(pool, search->count) > search->count)
            cause = pool_grow(search->actor, pool, next_count(pool, search->count), true, refusal);
        if (pool_count(pool) > search->count)
            continue;
        if (!search->saw_reserved || search->recalled || !recall(search->actor, pool))
            return cause ? cause : CAUSE_DAMAGED;
    }
}

static enum cause take(struct actor *actor, struct pool_cache *cache, void **object, int *refusal)
{
    struct pool *pool = cache->pool;
    struct search search = {.actor = actor, .cache = cache};

    if (pool->settings.low_percent != 0)
        watch_low_mark(actor, pool);

    enum cause cause = find(&search, refusal);
    struct pool_cursor place = cache->cursor; /* a hook may use the pool */

    if (cause)
        return cause;
    warm_stack(cache, search.count);
    if (cache->ceiling < cache->stack + cache->warm_depth)
        cache->ceiling++;
    *object = cache->data + pool_offset_at(pool, &place);
    if (search.found == state_pooled(STAGE_RAW)) {
        *refusal = pool_build_at(actor, pool, &place, cache->held);
        return *refusal != 0 ? CAUSE_POOL_CONSTRUCT : CAUSE_NONE;
    }
    if (search.found != state_pooled(STAGE_FRESH) && pool->hooks.reset)
        pool->hooks.reset(pool->hooks.context, *object);
    return CAUSE_NONE;
}

enum cause pool_get(struct actor *actor, struct pool_cache *cache, void **object, int *refusal)
{
    const struct pool *pool = cache->pool;

    if ((*object = pool_pop(cache))) {
        if (pool->hooks.reset)
            pool->hooks.reset(pool->hooks.context, *object);
        return CAUSE_NONE;
    }
    if (unlikely(cache->depth != 0 && hint_load(cache->recall) != RECALL_NONE)) {
        pool_cache_flush(cache);
        cache->depth = 0;
        cache->warm_depth = 0;
    }
    if (unlikely(actor->quota_bytes != 0) && !actor_reserve(actor, pool->stride))
        return CAUSE_QUOTA;

    enum cause cause = take(actor, cache, object, refusal);

    if (cause)
        actor_charge(actor, -(int64_t)pool->stride);
    return cause;
}

enum cause pool_put(struct actor *actor, struct pool_cache *cache, const void *object)
{
    struct block block;

    if (pool_push(cache, object))
        return CAUSE_NONE;

    enum cause cause = block_find_address(cache->pool->space, object, &block);

    if (cause)
        return cause;
    return pool_has_chunk(cache->pool, block.page) ? hold_drop(actor, &block) : CAUSE_POOL_FOREIGN;
}
