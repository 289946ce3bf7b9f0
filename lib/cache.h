/* One thread's private list of free slots in the slabs that it owns: the fast paths. */
#pragma once

#include "lib/slab.h"
#include "lib/spare.h"

enum {
    BIN_DEPTH = 128,  /* free slots remembered for each class */
    BIN_SLABS = 16,   /* slabs owned in one class */
    CACHE_SLABS = 96, /* slabs owned in all, past which each class keeps to those it has */
};

struct free_slot {
    size_t offset;
    _Atomic uint32_t *state;
};

/* What the fast paths need of one class: a cache line. */
struct bin {
    _Alignas(CACHE_LINE) struct free_slot *top;
    struct free_slot *bottom;
    struct free_slot *ceiling;
    uint64_t owned; /* the page word of a slab of this class that this thread owns */
    struct size_class size_class;
};

/* The slabs behind a bin, oldest first. The last is the one being scanned for free slots. */
struct shelf {
    uint32_t slabs[BIN_SLABS];
    uint32_t count;
    uint32_t unscanned; /* slots of the last slab that the scan has yet to see */
    uint32_t found;     /* free slots that it has seen so far */
    uint32_t adopt_from;
};

struct cache {
    char *data;
    _Atomic uint64_t *pages;
    struct seat *seat;
    _Atomic uint8_t *dirty;
    size_t slab_page_mask; /* from a page to the first of its slab */
    uint32_t within_mask;  /* from an offset to that within its slab */
    uint32_t held;         /* the state of a block that this client holds privately */
    uint32_t size_max;     /* of the largest class */
    uint32_t slab_count;
    uint32_t tidy_from;
    uint64_t heap_id; /* for probes */
    const struct space *space;
    struct actor *actor;
    struct recent_runs recent;
    uint8_t class_of[CLASS_SIZE_MAX / BLOCK_ALIGNMENT + 1];
    struct bin bins[CLASS_MAX];
    struct shelf shelves[CLASS_MAX];
    struct free_slot stacks[CLASS_MAX][BIN_DEPTH]; /* last: only the classes in use touch it */
};

void cache_init(struct cache *cache, struct actor *actor, const struct space *space);

/* Like cache_pop(), but looks for more free slots: in its own slabs, then in ownerless ones, then
 * (if `may_grow`) in a new slab. */
void *cache_take(struct cache *cache, uint32_t class_id, bool may_grow);

/* Gives up every slab, and dissolves its spare runs. */
void cache_flush(struct cache *cache);

/* `size` is at most cache->size_max. */
static inline size_t cache_class_of(const struct cache *cache, size_t size)
{
    return cache->class_of[(size + BLOCK_ALIGNMENT - 1) / BLOCK_ALIGNMENT];
}

static inline size_t cache_slab_of(const struct cache *cache, size_t offset)
{
    return offset >> HEAP_PAGE_SHIFT & cache->slab_page_mask;
}

/* Allocates with plain loads and stores, or returns NULL. slab.c explains the hazard.
 * `space` is the cache's, passed so that it can be a constant. */
static inline void *cache_pop(struct cache *cache, enum space_index space, size_t class_id)
{
    struct bin *bin = &cache->bins[class_id];
    struct free_slot *top = bin->top;

    if (unlikely(top == bin->bottom))
        return NULL;
    bin->top = top - 1;

    struct seat *seat = cache->seat;
    uint64_t offset = top[-1].offset;
    char *block = cache->data + offset;

    /* The compiler must keep this store before the load. The processor need not: the recaller's
     * barrier in slab_recall_finish() orders them on the rare occasion that it matters. */
    hint_store(&seat->hazard, spot_at(space, offset));
    atomic_signal_fence(memory_order_seq_cst);
    if (unlikely(hint_load(&cache->pages[cache_slab_of(cache, offset)]) != bin->owned)) {
        owner_store(&seat->hazard, 0);
        return NULL;
    }
    owner_store(top[-1].state, cache->held);
    owner_store(&seat->hazard, 0);
    hint_increment(&seat->allocations);
    if (!block)
        __builtin_unreachable();
    return block;
}

/* Tells a slab's owner of a slot that has been freed. Returns 0, so that it can be a tail call. */
int cache_report(const struct cache *cache, uint64_t offset);

/* Frees a slot whose state is the caller's to change. `word` is its slab's page word. Returns 0. */
static inline int cache_put(struct cache *cache, uint64_t word, struct free_slot slot)
{
    struct bin *bin = &cache->bins[slab_word_class(word)];
    struct free_slot *top = bin->top;

    owner_store(slot.state, STATE_FREE);
    if (word == bin->owned && top != bin->ceiling) {
        *top = slot;
        bin->top = top + 1;
        return 0;
    }
    if (likely(hint_load(&cache->dirty[cache_slab_of(cache, slot.offset)]) != 0))
        return 0;
    return cache_report(cache, slot.offset);
}

/* Whether slot->offset, which is inside the space, is that of a small block that this client holds
 * privately. If so, fills in what cache_put() needs. */
static inline bool cache_find(const struct cache *cache, uint64_t *word, struct free_slot *slot)
{
    size_t slab = cache_slab_of(cache, slot->offset);
    uint32_t index;

    /* Relaxed, both loads: while we hold a block, its state and its slab's class stay as they are.
     */
    *word = hint_load(&cache->pages[slab]);

    const struct size_class *size_class = &cache->bins[slab_word_class(*word)].size_class;

    if (unlikely(!page_is_slab(*word) ||
                 !class_slot_at(size_class, (uint32_t)slot->offset & cache->within_mask, &index)))
        return false;
    slot->state = class_slots(size_class, slab) + index;
    return hint_load(slot->state) == cache->held;
}
