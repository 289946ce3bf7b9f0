/* While a pool lives its list only grows, so whoever holds the pool can walk it at leisure. The
 * links are in the space's metadata, at each chunk's first page.
 *
 *   chunk                    who leaves it      commit                 recovery
 *   a run that is HELD(c)    c                  CAS the last link      clears its slots, frees it
 *   linked, still HELD(c)    any holder         CAS the page word      does the same
 *   pooled, past the tail    any holder         CAS the tail           does the same
 *   in the list              the destructor     CAS the page word      runs the destructor again
 *
 * The seat names the pool and the run from the first row to the third. A sweep looks at seats
 * before it drops the client's holds, so the pool is still there when recovery needs it.
 */
#include "lib/pool_chunk.h"

#include "lib/reclaim.h"

static _Atomic uint64_t *link_after(const struct pool *pool, uint32_t page)
{
    return page == NO_CHUNK ? &pool->header->first : &pool->space->links[page];
}

static bool has_room_for_chunk(const struct pool *pool, uint32_t page)
{
    const struct space *space = pool->space;

    return page <= space->page_limit - pool->chunk_pages &&
           (!pool->size_class || space_slab_at(space, page) == page);
}

uint32_t pool_chunk_after(const struct pool *pool, uint32_t page)
{
    if (page != NO_CHUNK && page >= pool->space->page_limit)
        return NO_CHUNK;

    uint32_t next = link_next(atomic_load(link_after(pool, page)));

    return has_room_for_chunk(pool, next) ? next : NO_CHUNK;
}

/* The word first: a link is written before its chunk is pooled, so then it is not a stale one. */
bool pool_has_chunk(const struct pool *pool, uint32_t page)
{
    return has_room_for_chunk(pool, page) &&
           page_is_pooled(atomic_load(&pool->space->pages[page])) &&
           link_pool(atomic_load(&pool->space->links[page])) == ref_record(pool->ref);
}

static void fill_slots(const struct pool *pool, uint32_t page, uint32_t state)
{
    for (uint32_t i = 0; pool->size_class && i < pool->chunk_objects; i++)
        owner_store(class_slots(pool->size_class, page) + i, state);
}

/* The last chunk that a tail counts, or NO_CHUNK. */
static uint32_t last_chunk(const struct pool *pool, uint64_t tail)
{
    return pair_high(tail) != 0 && has_room_for_chunk(pool, pair_low(tail)) ? pair_low(tail)
                                                                            : NO_CHUNK;
}

/* Takes in the chunk that is linked past the tail; false if there is none. */
static bool finish_append(const struct pool *pool)
{
    uint64_t tail = atomic_load(&pool->header->tail);
    uint32_t page = pool_chunk_after(pool, last_chunk(pool, tail));

    if (page == NO_CHUNK)
        return false;

    uint64_t word = atomic_load(&pool->space->pages[page]);

    if (!page_is_pooled(word))
        cas64(&pool->space->pages[page], word,
              pool->size_class
                  ? pool->slab_word
                  : page_make(state_pooled(STAGE_RAW), pool->chunk_pages | RUN_POOLED));
    cas64(&pool->header->tail, tail, pair_make(pair_high(tail) + 1, page));
    return true;
}

static bool claim_chunk(struct actor *actor, const struct pool *pool, bool urgent, uint32_t *page)
{
    struct cache *cache = &actor->caches[SPACE_BLOCKS];
    uint32_t alignment = pool->size_class ? pool->chunk_pages : 1;

    if (reclaim_claim(cache, pool->chunk_pages, alignment, page))
        return true;
    if (!urgent)
        return false;
    reclaim_all(cache, CLASS_MAX);
    return reclaim_claim(cache, pool->chunk_pages, alignment, page);
}

bool pool_add_chunk(struct actor *actor, const struct pool *pool, uint32_t chunks, bool urgent)
{
    const struct space *space = pool->space;
    uint64_t held = page_make(state_make(TAG_HELD, actor->client), pool->chunk_pages);
    uint32_t record = ref_record(pool->ref);
    uint64_t tail = atomic_load(&pool->header->tail);
    uint32_t last = last_chunk(pool, tail);
    uint32_t page;

    if (pair_high(tail) > chunks || finish_append(pool))
        return pool_chunk_count(pool) > chunks;
    if (!claim_chunk(actor, pool, urgent, &page))
        return false;
    run_commit(space, page, held);
    owner_store(&actor->seat->pool_chunk, pair_make(record, page));
    fill_slots(pool, page, state_pooled(STAGE_RAW));
    owner_store(&space->links[page], link_make(record, NO_CHUNK));

    bool won = cas64(link_after(pool, last), link_make(last == NO_CHUNK ? 0 : record, NO_CHUNK),
                     link_make(record, page));

    finish_append(pool);
    if (!won)
        fill_slots(pool, page, STATE_FREE);
    owner_store(&actor->seat->pool_chunk, 0);
    if (!won)
        run_free(actor, space, page, held);
    /* Win or lose, the list is longer now, unless it is damaged. */
    return pool_chunk_count(pool) > chunks;
}

void pool_recover_seat(struct actor *actor, struct seat *seat)
{
    uint64_t intent = atomic_load(&seat->pool_chunk);
    uint32_t page = pair_low(intent);
    const struct record *record = record_of(actor->heap, pair_high(intent));
    struct pool pool;

    if (record &&
        pool_peek(&pool, actor->heap,
                  ref_make(generation_of(atomic_load(&record->header)), pair_high(intent)))) {
        finish_append(&pool);
        if (has_room_for_chunk(&pool, page) &&
            !page_is_pooled(atomic_load(&pool.space->pages[page])))
            fill_slots(&pool, page, STATE_FREE);
    }
    if (intent != 0)
        owner_store(&seat->pool_chunk, 0);
}

int pool_build_at(const struct actor *actor, const struct pool *pool,
                  const struct pool_cursor *cursor, uint32_t built)
{
    const struct pool_hooks *hooks = &pool->hooks;
    char *object = pool->space->data + pool_offset_at(pool, cursor);
    int refusal = hooks->construct ? hooks->construct(hooks->context, object) : 0;

    pool_swap_at(pool, cursor, state_building(actor->client),
                 refusal == 0 ? built : state_pooled(STAGE_RAW));
    return refusal;
}

bool pool_return_run(struct actor *actor, const struct block *block)
{
    uint64_t used = page_make(state_pooled(STAGE_USED), page_extra(block->word));

    return cas64(&block->space->pages[block->page], block->word, used) ||
           run_free(actor, block->space, block->page, page_unpooled(block->word));
}

void pool_recover_chunk(struct actor *actor, const struct space *space, const struct run *chunk)
{
    uint32_t building = state_building(actor->client);

    if (!page_is_slab(chunk->word)) {
        if (page_state(chunk->word) == building)
            cas64(&space->pages[chunk->page], chunk->word,
                  page_make(state_pooled(STAGE_RAW), page_extra(chunk->word)));
        return;
    }

    const struct size_class *size_class = &space->classes[slab_word_class(chunk->word)];
    _Atomic uint32_t *slots = class_slots(size_class, chunk->page);

    /* By CAS, because the destructor or a getter may be at the same slot. */
    for (uint32_t i = 0; i < size_class->count; i++) {
        uint32_t state = hint_load(&slots[i]);

        if (state == building)
            cas32(&slots[i], state, state_pooled(STAGE_RAW));
        else if (state_tag(state) == TAG_RESERVED && reserved_client(state) == actor->client)
            cas32(&slots[i], state, STATE_FREE);
    }
}

/* It becomes a slab like any other, in which the objects that are out live on. */
static void dissolve_slab(struct actor *actor, const struct pool *pool, uint32_t page)
{
    _Atomic uint32_t *slots = class_slots(pool->size_class, page);

    for (uint32_t i = 0; i < pool->chunk_objects; i++) {
        /* Nobody gets or puts any more, so a state that is the pool's stays the pool's. */
        if (state_is_in_pool(atomic_load(&slots[i])))
            atomic_store(&slots[i], STATE_FREE);
    }
    actor_visit_page(actor, pool->space, page);
    slab_mark_clean(pool->space, page);
    cas64(&pool->space->pages[page], pool->slab_word,
          slab_word(0, slab_word_class(pool->slab_word)));
    slab_settle(actor, pool->space, page);
}

/* Holders change the word of a run that is out a few times at most, unless they mean harm. */
enum {
    DISSOLVE_TRIES = 1000
};

static void dissolve_run(struct actor *actor, const struct space *space, uint32_t page)
{
    for (int tries = 0; tries < DISSOLVE_TRIES; tries++) {
        uint64_t word = atomic_load(&space->pages[page]);

        if (state_is_in_pool(page_state(word))
                ? run_free(actor, space, page, word)
                : cas64(&space->pages[page], word, page_unpooled(word)))
            return;
    }
}

/* A chunk's link may be overwritten as soon as the chunk is given up, so the header remembers the
 * chunk in hand together with the rest of the list. */
void pool_destroy(struct actor *actor, uint64_t ref, const struct block *block)
{
    struct pool pool;

    if (!pool_view(&pool, actor->heap, &(struct object){block_address(block), ref, block->size}))
        return;

    uint64_t doomed = atomic_load(&pool.header->doomed);
    uint32_t page = doomed != 0 ? pair_high(doomed) - 1 : NO_CHUNK;
    uint32_t next = doomed != 0 ? pair_low(doomed) : pool_chunk_after(&pool, NO_CHUNK);

    for (uint32_t left = pool_chunk_count(&pool) + 1; left != 0; left--) {
        if (pool_has_chunk(&pool, page)) {
            if (pool.size_class)
                dissolve_slab(actor, &pool, page);
            else
                dissolve_run(actor, pool.space, page);
        }
        if (!pool_has_chunk(&pool, next))
            break;
        page = next;
        next = pool_chunk_after(&pool, page);
        owner_store(&pool.header->doomed, pair_make(page + 1, next));
    }
}
