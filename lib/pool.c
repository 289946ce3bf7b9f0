/* A pool has min(goal, room in its chunks) objects, and both numbers only rise. So rivals who grow
 * it at once agree on the result, none can pass the maximum, and a kill leaves nothing to undo.
 *
 * A new pool is filled before it gets its name. Whoever finds it by name finds it whole, and if its
 * maker dies first it goes with the maker's hold.
 */
#include "lib/pool.h"

#include "lib/pool_chunk.h"

static bool settings_are_valid(const struct pool_settings *settings)
{
    return settings->object_size != 0 && is_power_of_two(settings->alignment) &&
           settings->alignment <= HEAP_PAGE_SIZE && settings->max_count <= POOL_COUNT_MAX &&
           settings->initial_count <=
               (settings->max_count != 0 ? settings->max_count : POOL_COUNT_MAX) &&
           settings->grow_percent <= POOL_GROW_PERCENT_MAX &&
           settings->low_percent <= POOL_LOW_PERCENT_MAX;
}

/* Works out everything that follows from pool->settings and pool->ref. */
static void lay_out(struct pool *pool, const struct space *space)
{
    const struct pool_settings *settings = &pool->settings;

    pool->space = space;
    pool->size_class = NULL;
    pool->slab_word = 0;
    pool->stride = round_up(settings->object_size, HEAP_PAGE_SIZE);
    pool->chunk_pages = page_of(pool->stride);
    pool->chunk_objects = 1;
    if (space->slab_pages > space->page_limit)
        return;
    for (uint32_t i = 0; i < space->class_count; i++) {
        const struct size_class *size_class = &space->classes[i];

        if (size_class->size >= settings->object_size &&
            size_class->size % settings->alignment == 0) {
            pool->size_class = size_class;
            pool->slab_word = pool_slab_word(ref_record(pool->ref), i);
            pool->stride = size_class->size;
            pool->chunk_pages = space->slab_pages;
            pool->chunk_objects = size_class->count;
            return;
        }
    }
}

bool pool_view(struct pool *pool, const struct heap *heap, const struct object *object)
{
    const struct space *space = &heap->spaces[SPACE_BLOCKS];

    if (object->size < sizeof(*pool->header) ||
        heap_offset_of(heap, object->address) % CACHE_LINE != 0)
        return false;
    *pool = (struct pool){.header = object->address, .ref = object->ref};
    pool->settings = pool->header->settings;
    /* The compiler must validate the copy, not the original. */
    atomic_signal_fence(memory_order_seq_cst);
    if (!settings_are_valid(&pool->settings) ||
        pool->settings.object_size > page_bytes(space->page_limit))
        return false;
    lay_out(pool, space);
    pool->chunk_limit = space->page_limit / pool->chunk_pages;
    return true;
}

bool pool_peek(struct pool *pool, const struct heap *heap, uint64_t ref)
{
    struct object object;

    return object_peek(heap, ref, OBJECT_POOL, &object) && pool_view(pool, heap, &object);
}

void pool_census_begin(const struct pool *pool, struct pool_census *census)
{
    *census = (struct pool_census){.count = pool_count(pool)};
    census->bytes = page_bytes(pool->chunk_pages) * pool_chunk_count(pool);
}

bool pool_census_step(const struct pool *pool, struct pool_census *census, uint32_t most)
{
    struct pool_census sum = *census;

    for (; most != 0 && pool_advance(pool, &sum.cursor, sum.count); most--) {
        uint32_t state = pool_state_at(pool, &sum.cursor);

        sum.free += state == STATE_FREE || state_is_in_pool(state);
        sum.reserved += state_tag(state) == TAG_RESERVED;
    }
    *census = sum;
    return most != 0;
}

void pool_take_census(const struct pool *pool, struct pool_census *census)
{
    pool_census_begin(pool, census);
    pool_census_step(pool, census, UINT32_MAX);
}

void pool_warm(struct pool *pool)
{
    uint32_t warm = hint_load(&pool->warm_chunks);
    uint32_t chunks = pool_chunk_count(pool);
    uint32_t page = NO_CHUNK;

    if (warm >= chunks)
        return;
    for (uint32_t i = 0; i < chunks && (page = pool_chunk_after(pool, page)) != NO_CHUNK; i++) {
        const struct space *space = pool->space;

        if (i < warm || !pool->hooks.prefault)
            continue;
        pool->hooks.prefault(space->data + page_bytes(page), page_bytes(pool->chunk_pages));
        /* A read is enough to map the metadata, which has been written already. */
        (void)atomic_load(&space->pages[page]);
        (void)atomic_load(&space->links[page]);
        if (pool->size_class) {
            pool->hooks.prefault((void *)class_slots(pool->size_class, page),
                                 pool->chunk_objects * sizeof(uint32_t));
            slab_mark_dirty(space, page);
        }
    }
    hint_store(&pool->warm_chunks, chunks);
}

static enum cause build_all(struct actor *actor, const struct pool *pool, int *refusal)
{
    uint32_t raw = state_pooled(STAGE_RAW);
    uint32_t count = pool_count(pool);

    for (struct pool_cursor cursor = {0}; pool_advance(pool, &cursor, count);) {
        if (pool_state_at(pool, &cursor) != raw)
            continue;
        actor_visit_page(actor, pool->space, cursor.page);
        owner_store(&pool->header->stamp, pair_make(actor->seat_index, ++actor->pool_stamps));
        if (pool_swap_at(pool, &cursor, raw, state_building(actor->client)) &&
            (*refusal = pool_build_at(actor, pool, &cursor, state_pooled(STAGE_FRESH))) != 0)
            return CAUSE_POOL_CONSTRUCT;
    }
    return CAUSE_NONE;
}

enum cause pool_grow(struct actor *actor, struct pool *pool, uint32_t goal, bool urgent,
                     int *refusal)
{
    uint32_t wanted = (uint32_t)divide_up(goal, pool->chunk_objects);
    uint32_t before = pool_count(pool);
    uint32_t chunks;

    raise32(&pool->header->goal, goal);
    while ((chunks = pool_chunk_count(pool)) < wanted &&
           pool_add_chunk(actor, pool, chunks, urgent))
        continue;
    if (pool_count(pool) == before && before < goal)
        return CAUSE_HEAP_FULL;
    pool_warm(pool);

    enum cause cause = build_all(actor, pool, refusal);

    return cause || pool_count(pool) >= goal ? cause : CAUSE_HEAP_FULL;
}

static bool differs(uint64_t wanted, uint64_t actual)
{
    return wanted != 0 && wanted != actual;
}

static bool conflicts(const struct pool_settings *wanted, const struct pool_settings *actual)
{
    return differs(wanted->object_size, actual->object_size) ||
           differs(wanted->alignment, actual->alignment) ||
           differs(wanted->initial_count, actual->initial_count) ||
           differs(wanted->max_count, actual->max_count) ||
           differs(wanted->grow_percent, actual->grow_percent) ||
           differs(wanted->low_percent, actual->low_percent) || wanted->hooks != actual->hooks;
}

struct opening {
    const struct key *key;
    struct pool_settings wanted;
    const struct pool_hooks *hooks;
};

static enum cause open_existing(struct actor *actor, const struct opening *opening,
                                struct pool *pool)
{
    struct object object;
    enum cause cause =
        opening->key ? object_open(actor, opening->key, OBJECT_POOL, &object) : CAUSE_NO_NAME;

    if (cause)
        return cause;
    if (!pool_view(pool, actor->heap, &object))
        cause = CAUSE_DAMAGED;
    else if (conflicts(&opening->wanted, &pool->settings))
        cause = CAUSE_POOL_CONFLICT;
    if (cause) {
        hold_release(actor, object.ref);
        return cause;
    }
    pool->hooks = *opening->hooks;
    pool_warm(pool);
    return CAUSE_NONE;
}

static void build_header(void *address, const void *settings)
{
    ((struct pool_header *)address)->settings = *(const struct pool_settings *)settings;
}

static enum cause create(struct actor *actor, const struct opening *opening, struct pool *pool,
                         int *refusal)
{
    struct pool_settings settings = opening->wanted;
    struct object object;

    if (settings.alignment == 0)
        settings.alignment = BLOCK_ALIGNMENT;
    if (settings.grow_percent == 0)
        settings.grow_percent = POOL_GROW_PERCENT_DEFAULT;
    if (!settings_are_valid(&settings))
        return CAUSE_POOL_SETTINGS;
    if (!space_can_align(&actor->heap->spaces[SPACE_BLOCKS], settings.alignment))
        return CAUSE_BUFFER_ALIGNMENT;
    if (settings.object_size > heap_size(actor->heap) / max32(settings.initial_count, 1))
        return CAUSE_TOO_LARGE;

    enum cause cause = object_create(actor, OBJECT_POOL, sizeof(struct pool_header), build_header,
                                     &settings, &object);

    if (cause)
        return cause;
    if (pool_view(pool, actor->heap, &object)) {
        pool->hooks = *opening->hooks;
        cause = pool_grow(actor, pool, settings.initial_count, true, refusal);
    } else {
        cause = CAUSE_DAMAGED;
    }
    if (!cause && opening->key)
        cause = name_publish(actor, opening->key, object.ref, 0, NAME_IF_ABSENT);
    if (cause)
        hold_release(actor, object.ref);
    return cause;
}

enum cause pool_open(struct actor *actor, const struct key *key, const struct pool_settings *wanted,
                     const struct pool_hooks *hooks, struct pool *pool, int *refusal)
{
    struct opening opening = {key, *wanted, hooks};
    enum cause cause = CAUSE_NAME_TAKEN;

    opening.wanted.hooks =
        (hooks->construct ? POOL_CONSTRUCTS : 0) | (hooks->reset ? POOL_RESETS : 0);
    if (!key && wanted->object_size == 0)
        return CAUSE_POOL_SETTINGS;
    for (;;) {
        enum cause found = open_existing(actor, &opening, pool);

        if (found != CAUSE_NO_NAME || wanted->object_size == 0)
            return found;
        if (cause != CAUSE_NAME_TAKEN)
            return cause;
        cause = create(actor, &opening, pool, refusal);
        /* If the heap is full, a rival may have filled it with this very pool. */
        if (cause != CAUSE_NAME_TAKEN && cause != CAUSE_HEAP_FULL)
            return cause;
    }
}
