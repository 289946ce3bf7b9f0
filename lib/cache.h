/* One thread's private list of free slots in the slabs that it owns: the fast paths. */
#pragma once

#include "lib/slab.h"
#include "lib/spare.h"

enum {
    BIN_DEPTH = 128, /* free slots remembered for each class */
    BIN_FLOOR = 4,  /* unused entries under a stack, so that `next` can be read from an empty one */
    BIN_SLABS = 16, /* slabs owned in one class */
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
    /* A copy of top[-1]. An allocation's stores wait for it, and the next free waits for those, so
     * one load fewer on that chain is a tenth off a mix of sizes. */
    struct free_slot next;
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
    uint64_t owned;        /* the page word of its own slabs of class 0; each class adds one */
    uint32_t size_max;     /* of the largest class */
    uint32_t slab_count;
    uint32_t tidy_from;
    uint64_t heap_id; /* for probes */
    const struct space *space;
    struct actor *actor;
    struct recent_runs recent;
    uint16_t bin_of[CLASS_SIZE_MAX / BLOCK_ALIGNMENT + 1]; /* by size; in bytes from `bins` */
    struct bin bins[CLASS_MAX];
    struct shelf shelves[CLASS_MAX];
    /* Last, since only the classes in use touch it. */
    struct free_slot stacks[CLASS_MAX][BIN_FLOOR + BIN_DEPTH];
};

void cache_init(struct cache *cache, struct actor *actor, const struct space *space);

/* Like cache_pop(), but looks for more free slots: in its own slabs, then in ownerless ones, then
 * (if `may_grow`) in a new slab. */
void *cache_take(struct cache *cache, uint32_t class_id, bool may_grow);

/* Gives up every slab, and dissolves its spare runs. */
void cache_flush(struct cache *cache);

/* `size` is at most cache->size_max. */
static inline size_t cache_bin_offset(const struct cache *cache, size_t size)
{
    return cache->bin_of[(size + BLOCK_ALIGNMENT - 1) / BLOCK_ALIGNMENT];
}

static inline struct bin *cache_bin_of(struct cache *cache, size_t size)
{
    return (struct bin *)((char *)cache->bins + cache_bin_offset(cache, size));
}

static inline size_t cache_class_of(const struct cache *cache, size_t size)
{
    return cache_bin_offset(cache, size) / sizeof(struct bin);
}

static inline size_t cache_slab_of(const struct cache *cache, size_t offset)
{
    return offset >> HEAP_PAGE_SHIFT & cache->slab_page_mask;
}

/* Allocates with plain loads and stores, or returns NULL. slab.c explains the hazard and the
 * permit. `space` is the cache's, passed so that it can be a constant. */
static inline void *cache_pop(struct cache *cache, enum space_index space, struct bin *bin)
{
    struct free_slot *top = bin->top;

    if (unlikely(top == bin->bottom))
        return NULL;
    bin->top = top - 1;

    struct seat *seat = cache->seat;
    struct free_slot slot = bin->next;
    char *block = cache->data + slot.offset;

    /* The compiler must keep this store before the load. The processor need not: the recaller's
     * barrier in slab_recall_finish() orders them on the rare occasion that it matters. */
    hint_store(&seat->hazard, spot_at(space, slot.offset));
    atomic_signal_fence(memory_order_seq_cst);

    uint32_t held = hint_load(&seat->permits[space]);

    if (unlikely(held == 0)) {
        owner_store(&seat->hazard, 0);
        bin->top = top;
        return NULL;
    }
    owner_store(slot.state, held);
    owner_store(&seat->hazard, 0);
    bin->next = top[-2];
    hint_increment(&seat->allocations);
    if (!block)
        __builtin_unreachable();
    return block;
}

/* Tells a slab's owner of a slot that has been freed. Returns 0, so that it can be a tail call. */
int cache_report(const struct cache *cache, uint64_t offset);

/* Frees a slot whose state is the caller's to change. `own` is its slab's bin if the thread owns
 * that slab, or NULL. Returns 0. */
static inline int cache_put(struct cache *cache, struct bin *own, struct free_slot slot)
{
    struct free_slot *top = own ? own->top : NULL;

    owner_store(slot.state, STATE_FREE);
    if (own && likely(top != own->bottom + BIN_DEPTH)) {
        *top = slot;
        own->next = slot;
        own->top = top + 1;
        return 0;
    }
    if (likely(hint_load(&cache->dirty[cache_slab_of(cache, slot.offset)]) != 0))
        return 0;
    return cache_report(cache, slot.offset);
}

/* Whether a page word is that of a slab that this thread owns. If so, gives its bin. */
static inline bool cache_owns(struct cache *cache, uint64_t word, struct bin **bin)
{
    uint64_t class_id = word - cache->owned;

    if (unlikely(class_id >= CLASS_MAX))
        return false;
    *bin = &cache->bins[class_id];
    return true;
}

/* Whether slot->offset, in a slab of this class, is that of a block that this client holds
 * privately. If so, fills in slot->state. */
static inline bool cache_holds(const struct cache *cache, const struct size_class *size_class,
                               size_t slab, struct free_slot *slot)
{
    uint32_t index;

    if (unlikely(!class_slot_at(size_class, (uint32_t)slot->offset & cache->within_mask, &index)))
        return false;
    slot->state = class_slots(size_class, slab) + index;
    /* Relaxed: while we hold a block, its state stays as it is. */
    return hint_load(slot->state) == cache->held;
}
