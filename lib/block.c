#include "lib/block.h"

#include "lib/heads.h"
#include "lib/pool_chunk.h"
#include "lib/reclaim.h"
#include "lib/tally.h"
#include "lib/usdt.h"

/* What a reclaim frees may be taken by a rival first, so it is tried more than once. */
enum {
    RECLAIM_ROUNDS = 2
};

enum {
    GRID_PAGES_MAX = 16
};

static enum cause find_slot(const struct space *space, uint64_t offset, uint32_t slab,
                            uint64_t word, struct block *block)
{
    const struct size_class *size_class = &space->classes[slab_word_class(word)];
    uint32_t index;

    if (!class_slot_at(size_class, (uint32_t)(offset - page_bytes(slab)), &index))
        return CAUSE_INTERIOR;
    if (index >= size_class->count || !space_fits_slab(space, slab))
        return CAUSE_NOT_ALLOCATED;

    _Atomic uint32_t *slot = class_slots(size_class, slab) + index;
    uint32_t state = atomic_load(slot);

    block->slot = slot;
    block->size = size_class->size;
    block->state = state;
    if (likely(state_tag(state) == TAG_HELD || state_tag(state) == TAG_SHARED))
        return CAUSE_NONE;
    if (state == STATE_FENCED)
        return CAUSE_DAMAGED;
    return state_is_free(state) || state_is_in_pool(state) ? CAUSE_NOT_ALLOCATED : CAUSE_NONE;
}

__attribute__((noinline)) static enum cause find_run(struct block *block)
{
    const struct space *space = block->space;
    uint32_t page = page_of(block->offset);
    uint64_t word = atomic_load(&space->pages[page]);

    if (block->offset != page_bytes(page) || !page_is_committed(word) || page_is_slab(word))
        return heads_reach(space, page + 1, 0) > page ? CAUSE_INTERIOR : CAUSE_NOT_ALLOCATED;
    if (page_is_spare(word))
        return CAUSE_NOT_ALLOCATED;
    block->page = page;
    block->word = word;
    block->slot = NULL;
    block->size = page_bytes(space_run_end(space, page, word) - page);
    block->state = page_state(word);
    if (block->state == STATE_FENCED)
        return CAUSE_DAMAGED;
    return state_is_in_pool(block->state) ? CAUSE_NOT_ALLOCATED : CAUSE_NONE;
}

enum cause block_find(const struct space *space, uint64_t offset, struct block *block)
{
    if (offset >= page_bytes(space->page_limit))
        return CAUSE_OUTSIDE_HEAP;

    uint32_t slab = space_slab_at(space, page_of(offset));
    uint64_t word = atomic_load(&space->pages[slab]);

    block->space = space;
    block->offset = offset;
    block->page = slab;
    block->word = word;
    if (page_is_slab(word))
        return find_slot(space, offset, slab, word, block);
    if (unlikely(page_state(word) == STATE_FENCED) &&
        space_run_end(space, slab, word) > page_of(offset))
        return CAUSE_DAMAGED;
    return find_run(block);
}

uint64_t block_room_at(const struct space *space, const void *address)
{
    uint64_t offset = (uintptr_t)address - (uintptr_t)space->data;

    if (offset >= page_bytes(space->page_limit))
        return 0;

    uint32_t page = space_slab_at(space, page_of(offset));
    uint64_t word = atomic_load(&space->pages[page]);

    if (page_is_slab(word))
        return min64(space->classes[slab_word_class(word)].size,
                     page_bytes(space->page_limit) - offset);
    if (page_state(word) != STATE_FENCED || space_run_end(space, page, word) <= page_of(offset)) {
        page = page_of(offset);
        word = atomic_load(&space->pages[page]);
    }
    return page_bytes(space_run_end(space, page, word)) - offset;
}

struct request {
    struct cache *cache;
    uint64_t alignment;
    uint32_t class_id; /* the first that fits, or CLASS_MAX */
    uint32_t pages;
    uint64_t granted; /* the size of the block that was found */
};

/* The first class from `class_id` on whose blocks are all aligned. */
static uint32_t aligned_class(const struct request *request, uint32_t class_id)
{
    const struct space *space = request->cache->space;

    for (; class_id < space->class_count; class_id++)
        if ((space->classes[class_id].size & (request->alignment - 1)) == 0)
            return class_id;
    return CLASS_MAX;
}

static void *take_slot(struct request *request, uint32_t class_id, bool may_grow)
{
    request->granted = request->cache->space->classes[class_id].size;
    return cache_take(request->cache, class_id, may_grow);
}

/* Whether the quota has room for this much more than was asked for. */
static bool affords(struct actor *actor, uint64_t bytes)
{
    if (!actor_reserve(actor, bytes))
        return false;
    actor_charge(actor, -(int64_t)bytes); /* block_alloc() charges what is granted */
    return true;
}

/* Lengthens a new run over the rest of its gap if that is not worth splitting off, and the quota
 * has room for it. Returns its pages. */
static uint32_t take_remainder(const struct request *request, uint32_t page)
{
    struct actor *actor = request->cache->actor;
    const struct space *space = request->cache->space;
    uint32_t end = page + request->pages;
    uint32_t limit = min32(end + space->split_pages, space_page_count(space));
    uint32_t rest = heads_next(space, end, max32(limit, end)) - end;

    if (rest == 0 || rest == space->split_pages || !affords(actor, page_bytes(rest)))
        return request->pages;
    return request->pages + (run_resize(actor, space, page, request->pages + rest) ? rest : 0);
}

static void *take_run(struct request *request, uint32_t least_alignment)
{
    struct cache *cache = request->cache;
    uint64_t aligned = request->alignment > HEAP_PAGE_SIZE ? PAGE_ALIGNED : 0;
    uint32_t pages = request->pages;
    uint32_t alignment = max32(page_of(request->alignment), 1);
    uint32_t page = spare_take(cache, page_make(cache->held, pages) | aligned, alignment);

    if (page == NO_SPARE) {
        if (!reclaim_claim(cache, pages, max32(alignment, least_alignment), &page))
            return NULL;
        run_commit(cache->space, page, page_make(cache->held, pages) | aligned);
        spare_note_claimed(cache, page, pages);
    }
    if (HEAP_TUNABLE && unlikely(cache->space->split_pages != 0)) {
        pages = take_remainder(request, page);
        run_commit(cache->space, page, page_make(cache->held, pages) | aligned);
    }
    hint_increment(&cache->seat->allocations);
    request->granted = page_bytes(pages);
    return cache->data + page_bytes(page);
}

/* Large runs start on a coarse grid. That costs at most a fifth, like a class, and they come back
 * to pages, and page words, that are faulted in and cached. */
static uint32_t grid_for(uint32_t pages)
{
    uint32_t grid = GRID_PAGES_MAX;

    while (grid > 1 && grid > pages / 4)
        grid /= 2;
    return grid;
}

static void put_slot(struct cache *cache, const struct block *block)
{
    struct bin *own = NULL;

    /* Not block->word: since that was read, an allocation may have given the slab up or renewed the
     * permit, and nothing would take this slot off the stack again. */
    cache_owns(cache, hint_load(&cache->pages[block->page]), &own);
    cache_put(cache, own, (struct free_slot){block->offset, block->slot});
}

/* A free block of a larger class. One outside the reserve will not do, or small blocks would fill
 * each slab that the larger class grows by. */
static void *take_larger_reserved(struct request *request, uint32_t class_id)
{
    struct cache *cache = request->cache;
    char *address = take_slot(request, class_id, false);
    struct block block;

    if (!address || space_reserves(cache->space, page_of((uint64_t)(address - cache->data))) ||
        block_find_address(cache->space, address, &block))
        return address;
    put_slot(cache, &block);
    return NULL;
}

/* Serves a request without growing. Unless the heap is strict, a class that reserves nothing is
 * meant to grow. */
static void *take_reserved(struct request *request)
{
    struct actor *actor = request->cache->actor;
    const uint32_t *sizes = actor->heap->shape.class_sizes;
    const uint32_t *reserves = actor->heap->shape.class_reserves;
    uint32_t class_id = request->class_id;

    if (class_id == CLASS_MAX ||
        (reserves[class_id] == 0 && !space_is_strict(request->cache->space)))
        return NULL;

    void *address = take_slot(request, class_id, false);

    while (!address && (class_id = aligned_class(request, class_id + 1)) < CLASS_MAX)
        if (reserves[class_id] != 0 && affords(actor, sizes[class_id] - sizes[request->class_id]))
            address = take_larger_reserved(request, class_id);
    return address;
}

static void *take_best(struct request *request)
{
    const struct space *space = request->cache->space;

    if (unlikely(space_reserves(space, 0))) {
        void *address = take_reserved(request);

        if (address || space_is_strict(space))
            return address;
    }
    if (request->class_id < CLASS_MAX)
        return take_slot(request, request->class_id, true);
    /* The grid would leave small remainders in front of runs. */
    return take_run(request, space->split_pages == 0 ? grid_for(request->pages) : 1);
}

/* With no room for another slab, a larger slot or a few stray pages are better than failing. */
static void *take_any(struct request *request)
{
    void *address = take_best(request);
    uint32_t class_id = request->class_id;

    if (space_is_strict(request->cache->space))
        return address;
    while (!address && (class_id = aligned_class(request, class_id + 1)) < CLASS_MAX)
        address = take_slot(request, class_id, false);
    return address ? address : take_run(request, 1);
}

static uint32_t pages_for(uint64_t size)
{
    return max32(page_of(size + HEAP_PAGE_SIZE - 1), 1);
}

enum cause block_alloc(struct actor *actor, enum space_index space, uint64_t size,
                       uint64_t alignment, void **address)
{
    struct cache *cache = &actor->caches[space];
    struct request request = {cache, alignment, CLASS_MAX, pages_for(size), 0};
    bool for_user = space == SPACE_BLOCKS;

    if (!is_power_of_two(alignment) || alignment > BLOCK_ALIGNMENT_MAX)
        return CAUSE_BAD_ALIGNMENT;
    if (for_user && !space_can_align(cache->space, alignment))
        return CAUSE_BUFFER_ALIGNMENT;
    if (size > page_bytes(space_page_count(cache->space)))
        return for_user ? CAUSE_TOO_LARGE : CAUSE_TABLES_FULL;
    if (size <= cache->size_max)
        request.class_id = aligned_class(&request, (uint32_t)cache_class_of(cache, (size_t)size));
    if (space_is_strict(cache->space) && request.class_id == CLASS_MAX)
        return CAUSE_RESERVE_EMPTY;

    uint64_t expected = request.class_id < CLASS_MAX ? cache->space->classes[request.class_id].size
                                                     : page_bytes(request.pages);

    if (for_user && !actor_reserve(actor, expected))
        return CAUSE_QUOTA;
    if (for_user && !tally_begin(actor->heap))
        return CAUSE_BLOCK_CAP;
    *address = take_best(&request);
    for (int round = 0; !*address && round < RECLAIM_ROUNDS; round++) {
        reclaim_all(cache, request.class_id);
        *address = take_any(&request);
    }
    if (!for_user)
        return *address ? CAUSE_NONE : CAUSE_TABLES_FULL;
    tally_end(actor->heap, *address != NULL);
    actor_charge(actor, (int64_t)(*address ? request.granted : 0) - (int64_t)expected);
    if (!*address)
        return space_is_strict(cache->space) ? CAUSE_RESERVE_EMPTY : CAUSE_HEAP_FULL;
    /* Relaxed: only statistics read it. */
    if (unlikely(request.granted != expected) && request.class_id < CLASS_MAX)
        atomic_fetch_add_explicit(&actor->heap->fallbacks[request.class_id], 1,
                                  memory_order_relaxed);
    USDT(alloc, cache->heap_id, *address, size, request.granted, cache->data);
    return CAUSE_NONE;
}

void *block_alloc_spare(struct cache *cache, uint64_t size)
{
    uint32_t pages = pages_for(size);
    uint32_t page = spare_take(cache, page_make(cache->held, pages), 1);

    if (page == NO_SPARE)
        return NULL;

    char *address = cache->data + page_bytes(page);

    hint_increment(&cache->seat->allocations);
    USDT(alloc, cache->heap_id, address, size, page_bytes(pages), cache->data);
    return address;
}

bool block_free_run(struct cache *cache, uint64_t offset)
{
    if (offset % HEAP_PAGE_SIZE != 0)
        return false;

    uint64_t word = atomic_load(&cache->pages[page_of(offset)]);

    if (page_state(word) != cache->held || page_is_pooled(word))
        return false;
    USDT(free, cache->heap_id, offset);
    return spare_free(cache, page_of(offset), word);
}

bool block_swap(struct block *block, uint32_t state)
{
    if (block->slot) {
        if (!cas32(block->slot, block->state, state))
            return false;
    } else {
        uint64_t word = page_make(state, page_extra(block->word)) | (block->word & PAGE_ALIGNED);

        if (!cas64(&block->space->pages[block->page], block->word, word))
            return false;
        block->word = word;
    }
    block->state = state;
    return true;
}

void block_release(struct actor *actor, const struct block *block)
{
    const struct space *space = block->space;

    if (space->index == SPACE_BLOCKS)
        USDT(free, actor->heap->id, block->offset);
    if (space->index == SPACE_BLOCKS && !page_is_pooled(block->word))
        tally_free(actor->heap);
    if (block->slot) {
        /* So that the slab is still offered if we die between freeing the slot and saying so. */
        actor_visit_page(actor, space, block->page);
        put_slot(&actor->caches[space->index], block);
    } else if (page_is_pooled(block->word)
                   ? !pool_return_run(actor, block)
                   : !spare_free(&actor->caches[space->index], block->page, block->word)) {
        return;
    }
    if (space->index == SPACE_BLOCKS) {
        actor->released_blocks++;
        actor->released_bytes += block->size;
    }
}

bool block_resize(struct actor *actor, const struct block *block, uint64_t size)
{
    const struct cache *cache = &actor->caches[block->space->index];

    if (block->slot || page_is_pooled(block->word))
        return size <= block->size && (size >= block->size / 2 || block->size == BLOCK_ALIGNMENT);
    if (size > page_bytes(block->space->page_limit) ||
        size < min32(cache->size_max, HEAP_PAGE_SIZE / 2))
        return false;

    int64_t change = (int64_t)page_bytes(pages_for(size)) - (int64_t)block->size;

    if (change < 0 && page_of((uint64_t)-change) < block->space->split_pages)
        return true;
    if (change <= 0)
        actor_charge(actor, change);
    else if (!actor_reserve(actor, (uint64_t)change))
        return false;
    if (change == 0 || run_resize(actor, block->space, block->page, pages_for(size)))
        return true;
    actor_charge(actor, -change);
    return false;
}
