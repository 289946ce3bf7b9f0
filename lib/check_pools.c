/* The check of pools. Each chunk vouches for the next, so no step walks a whole list. */
#include "lib/audit.h"
#include "lib/pool_chunk.h"

/* Judges the link of the chunk at `page`, or of the header if that is NO_CHUNK. */
static bool link_is_sound(const struct pool *pool, uint32_t page, uint64_t link)
{
    uint64_t tail = atomic_load(&pool->header->tail);
    uint32_t last = pair_high(tail) != 0 ? pair_low(tail) : NO_CHUNK;
    uint32_t next = link_next(link);

    /* The chunk that follows the last may not have been taken in yet. */
    if (page == last)
        return next == NO_CHUNK || next < pool->space->page_limit;
    if (next == NO_CHUNK)
        return page != NO_CHUNK && pool_chunk_after(pool, last) == page;
    return next != page && pool_has_chunk(pool, next);
}

enum damage_kind audit_pool(const struct heap *heap, uint64_t ref)
{
    struct pool pool;

    if (!pool_peek(&pool, heap, ref))
        return DAMAGE_POOL;

    const struct pool_header *header = pool.header;
    uint64_t tail = atomic_load(&header->tail);
    uint32_t goal = atomic_load(&header->goal);
    bool sound = goal <= pool_count_max(&pool) && atomic_load(&header->recall) <= RECALL_DONE &&
                 atomic_load(&header->doomed) == 0 &&
                 pair_high(tail) <= divide_up(goal, pool.chunk_objects) &&
                 (tail == 0 || pool_has_chunk(&pool, pair_low(tail))) &&
                 link_is_sound(&pool, NO_CHUNK, atomic_load(&header->first));

    return sound ? DAMAGE_NONE : DAMAGE_POOL;
}

enum damage_kind audit_pool_chunk(const struct heap *heap, const struct space *space, uint32_t page,
                                  uint64_t word)
{
    if (space->index != SPACE_BLOCKS || (page_is_slab(word) && space_slab_at(space, page) != page))
        return DAMAGE_PAGE;

    uint64_t link = atomic_load(&space->links[page]);
    const struct record *record = record_of(heap, link_pool(link));
    uint64_t header = record ? atomic_load(&record->header) : 0;
    struct pool pool;

    if (!record || place_object(atomic_load(&record->place)) != OBJECT_POOL)
        return DAMAGE_POOL;
    if (header_kind(header) == RECORD_DEAD)
        return DAMAGE_NONE;

    bool sound = pool_peek(&pool, heap, ref_make(generation_of(header), link_pool(link))) &&
                 pool_has_chunk(&pool, page) && link_is_sound(&pool, page, link) &&
                 (pool.size_class ? word == pool.slab_word
                                  : !page_is_slab(word) && page_length(word) == pool.chunk_pages);

    return sound ? DAMAGE_NONE : DAMAGE_POOL;
}

enum damage_kind audit_pool_state(const struct heap *heap, const struct space *space, uint32_t page,
                                  uint32_t state)
{
    uint64_t word = atomic_load(&space->pages[page]);
    uint32_t client;

    if (!page_is_pooled(word))
        return DAMAGE_STATE;
    if (state_is_building(state))
        client = building_client(state);
    else if (state_tag(state) == TAG_RESERVED && page_is_slab(word))
        client = reserved_client(state);
    else
        return state_tag(state) == TAG_POOLED && state_payload(state) <= STAGE_USED ? DAMAGE_NONE
                                                                                    : DAMAGE_STATE;
    return audit_client_covers(heap, client, FOOTPRINT_BLOCKS, page) ? DAMAGE_NONE : DAMAGE_LEAK;
}

static bool seat_adds_chunk(const struct seat *seat, const void *page)
{
    uint64_t intent = atomic_load(&seat->pool_chunk);

    return intent != 0 && pair_low(intent) == *(const uint32_t *)page;
}

bool audit_pool_is_adding(const struct heap *heap, const struct space *space, uint32_t page)
{
    return space->index == SPACE_BLOCKS && audit_any_seat(heap, seat_adds_chunk, &page);
}
