/* A bin is a stack of slots that are free in the segment too, so dropping it loses nothing. Slabs
 * are scanned only while the stack is empty, which is why no slot can be on it twice. */
#include "lib/cache.h"

#include "lib/actor.h"
#include "lib/reclaim.h"

/* After a scan that found less than this share of a slab free, a new slab is tried first. That
 * bounds the slots scanned for each allocation, at the price of this share of memory. */
enum {
    POOR_YIELD = 16
};

/* Slots that a scan tests with one branch. */
enum {
    STRIDE = 8
};

void cache_init(struct cache *cache, struct actor *actor, const struct space *space)
{
    uint32_t class_id = 0;

    cache->data = space->data;
    cache->pages = space->pages;
    cache->seat = actor->seat;
    cache->held = state_make(TAG_HELD, actor->client);
    cache->owned = slab_word(actor->seat_index, 0);
    cache->dirty = space->dirty;
    cache->slab_page_mask = ~(size_t)(space->slab_pages - 1);
    cache->within_mask = (1U << space->slab_shift) - 1;
    cache->size_max = space->classes[space->class_count - 1].size;
    cache->slab_count = 0;
    cache->tidy_from = 0;
    cache->recent = (struct recent_runs){0};
    cache->space = space;
    cache->actor = actor;
    cache->heap_id = actor->heap->id;
    for (uint32_t size = 0; size <= cache->size_max; size += BLOCK_ALIGNMENT) {
        if (size > space->classes[class_id].size)
            class_id++;
        cache->bin_of[size / BLOCK_ALIGNMENT] = (uint16_t)(class_id * sizeof(struct bin));
    }
    for (uint32_t i = 0; i < CLASS_MAX; i++) {
        cache->bins[i] = (struct bin){
            .top = cache->stacks[i] + BIN_FLOOR,
            .bottom = cache->stacks[i] + BIN_FLOOR,
            .size_class = space->classes[i],
        };
        cache->shelves[i] = (struct shelf){0};
    }
}

int cache_report(const struct cache *cache, uint64_t offset)
{
    slab_mark_dirty(cache->space, cache_slab_of(cache, offset));
    return 0;
}

static bool still_owns(const struct cache *cache, size_t slab, uint32_t class_id)
{
    return hint_load(&cache->pages[slab]) == cache->owned + class_id;
}

static void bin_set_top(struct bin *bin, struct free_slot *top)
{
    bin->top = top;
    if (top != bin->bottom)
        bin->next = top[-1];
}

static uint32_t shelf_remove(struct cache *cache, struct shelf *shelf, uint32_t position)
{
    uint32_t slab = shelf->slabs[position];

    for (shelf->count--; position < shelf->count; position++)
        shelf->slabs[position] = shelf->slabs[position + 1];
    cache->slab_count--;
    return slab;
}

/* Puts a slab last on its shelf and starts to scan it. */
static void shelf_add(struct cache *cache, uint32_t class_id, uint32_t slab)
{
    struct shelf *shelf = &cache->shelves[class_id];

    slab_mark_clean(cache->space, slab);
    shelf->slabs[shelf->count++] = slab;
    shelf->unscanned = cache->bins[class_id].size_class.count;
    shelf->found = 0;
    cache->slab_count++;
}

/* Acquire: the last holder of a free slot has finished with it; see cache_put(). */
static uint32_t slot_state(_Atomic uint32_t *state)
{
    return atomic_load_explicit(state, memory_order_acquire);
}

static bool stride_is_free(_Atomic uint32_t *states)
{
    uint32_t used = 0;

#pragma GCC unroll 8
    for (int i = 0; i < STRIDE; i++)
        used |= slot_state(states + i);
    return used == STATE_FREE;
}

/* Pushes the free ones of `count` slots, last first, so that they come off in address order. */
static struct free_slot *push_free(struct free_slot *top, struct free_slot first, uint32_t count,
                                   size_t size)
{
    /* A struct free_slot that is stepped and stored with one instruction each. */
    typedef uintptr_t slot_vector __attribute__((vector_size(sizeof(struct free_slot))));
    slot_vector step = {size, sizeof(*first.state)};
    slot_vector slot = (slot_vector){first.offset, (uintptr_t)first.state} + count * step;

    /* A new or emptied slab has nothing but free slots, and this loop is three times as fast. */
    for (; count >= STRIDE && stride_is_free(first.state + count - STRIDE); count -= STRIDE) {
#pragma GCC unroll 8
        for (int i = 0; i < STRIDE; i++) {
            slot -= step;
            __builtin_memcpy(top++, &slot, sizeof(slot));
        }
    }
    while (count-- != 0) {
        slot -= step;
        __builtin_memcpy(top, &slot, sizeof(slot));
        top += slot_state(first.state + count) == STATE_FREE;
    }
    return top;
}

/* Goes on with the scan of the last slab until the bin has something in it. */
static bool bin_scan(struct cache *cache, uint32_t class_id)
{
    struct bin *bin = &cache->bins[class_id];
    struct shelf *shelf = &cache->shelves[class_id];
    const struct size_class *size_class = &bin->size_class;

    while (shelf->unscanned != 0 && bin->top == bin->bottom) {
        uint32_t slab = shelf->slabs[shelf->count - 1];
        uint32_t index = size_class->count - shelf->unscanned;
        uint32_t window = min32(shelf->unscanned, BIN_DEPTH);
        struct free_slot first = {page_bytes(slab) + (uint64_t)index * size_class->size,
                                  class_slots(size_class, slab) + index};

        if (!still_owns(cache, slab, class_id)) {
            shelf->unscanned = 0;
            break;
        }
        bin_set_top(bin, push_free(bin->bottom, first, window, size_class->size));
        shelf->found += (uint32_t)(bin->top - bin->bottom);
        shelf->unscanned -= window;
    }
    return bin->top != bin->bottom;
}

/* Picks the oldest of its own slabs in which others have freed, and forgets any it has lost. */
static bool shelf_revisit(struct cache *cache, uint32_t class_id)
{
    struct shelf *shelf = &cache->shelves[class_id];

    for (uint32_t i = 0; i < shelf->count;) {
        uint32_t slab = shelf->slabs[i];

        if (!still_owns(cache, slab, class_id)) {
            slab_abandon(cache->actor, cache->space, shelf_remove(cache, shelf, i), class_id);
        } else if (slab_is_dirty(cache->space, slab)) {
            shelf_add(cache, class_id, shelf_remove(cache, shelf, i));
            return true;
        } else {
            i++;
        }
    }
    return false;
}

/* Shelves a slab that has just become ours, in exchange for the oldest if there is no room. */
static void shelf_accept(struct cache *cache, uint32_t class_id, uint32_t slab)
{
    struct shelf *shelf = &cache->shelves[class_id];

    /* It is still listed if it was recalled and we had not noticed. */
    for (uint32_t i = 0; i < shelf->count; i++)
        if (shelf->slabs[i] == slab)
            shelf_remove(cache, shelf, i);
    if (shelf->count == BIN_SLABS || (shelf->count != 0 && cache->slab_count >= CACHE_SLABS))
        slab_abandon(cache->actor, cache->space, shelf_remove(cache, shelf, 0), class_id);
    shelf_add(cache, class_id, slab);
}

static bool shelf_adopt(struct cache *cache, uint32_t class_id)
{
    uint32_t slab;

    if (!slab_adopt(cache->actor, cache->space, class_id, &cache->shelves[class_id].adopt_from,
                    &slab))
        return false;
    shelf_accept(cache, class_id, slab);
    return true;
}

static bool shelf_grow(struct cache *cache, uint32_t class_id)
{
    uint32_t slab_pages = cache->space->slab_pages;
    uint32_t slab;

    if (!reclaim_claim(cache, slab_pages, slab_pages, &slab))
        return false;
    slab_commit(cache->space, slab, cache->owned + class_id);
    shelf_accept(cache, class_id, slab);
    return true;
}

static bool shelf_next(struct cache *cache, uint32_t class_id, bool may_grow)
{
    const struct shelf *shelf = &cache->shelves[class_id];
    bool grow_first = may_grow && shelf->count != 0 &&
                      shelf->found < cache->bins[class_id].size_class.count / POOR_YIELD;

    return (grow_first && shelf_grow(cache, class_id)) || shelf_revisit(cache, class_id) ||
           shelf_adopt(cache, class_id) || (may_grow && !grow_first && shelf_grow(cache, class_id));
}

/* After a recall, forgets the free slots of the slabs that are no longer its own. */
static void renew_permit(struct cache *cache)
{
    /* Exchanges, here and in slab_revoke_permit(), so that every later load of a page word sees the
     * recalls of all whose revocations this undoes. */
    atomic_exchange(&cache->seat->permits[cache->space->index], cache->held);
    for (uint32_t i = 0; i < cache->space->class_count; i++) {
        struct bin *bin = &cache->bins[i];
        struct free_slot *kept = bin->bottom;

        for (const struct free_slot *slot = bin->bottom; slot < bin->top; slot++)
            if (still_owns(cache, cache_slab_of(cache, slot->offset), i))
                *kept++ = *slot;
        bin_set_top(bin, kept);
    }
}

void *cache_take(struct cache *cache, uint32_t class_id, bool may_grow)
{
    struct bin *bin = &cache->bins[class_id];

    /* Each slab is worth a look and a renewal; more means hints that keep coming back wrong. */
    for (uint32_t looks = 2 * (cache->space->spare_slabs[class_id].limit + BIN_SLABS); looks != 0;
         looks--) {
        if (bin_scan(cache, class_id)) {
            void *block = cache_pop(cache, cache->space->index, bin);

            if (block)
                return block;
            renew_permit(cache);
        } else if (!shelf_next(cache, class_id, may_grow)) {
            break;
        }
    }
    return NULL;
}

void cache_flush(struct cache *cache)
{
    spare_flush(cache);
    for (uint32_t i = 0; i < cache->space->class_count; i++) {
        struct shelf *shelf = &cache->shelves[i];

        cache->bins[i].top = cache->bins[i].bottom;
        shelf->unscanned = 0;
        while (shelf->count != 0) {
            uint32_t slab = shelf_remove(cache, shelf, shelf->count - 1);

            slab_abandon(cache->actor, cache->space, slab, i);
            slab_settle(cache->actor, cache->space, slab);
        }
    }
}
