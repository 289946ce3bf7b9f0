/* One process's view of a space. It is worked out once from a validated shape and never read from
 * the segment again, so nothing written there later can lead an access out of bounds. */
#pragma once

#include "lib/hintset.h"
#include "lib/state.h"

/* Only the daemon makes tuned heaps. A build that never opens one can leave their code out. */
#ifndef HEAP_TUNABLE
#define HEAP_TUNABLE 1
#endif

/* A build whose one thread formats its own heap, and allocates only plain blocks, has no rival, no
 * sweep, no quota and no foreign shape to allow for. */
#ifndef HEAP_SHARED
#define HEAP_SHARED 1
#endif

enum {
    GAP_FANOUT = 16,
    GAP_LEVELS = 5,
};

_Static_assert(UINT64_C(1) << 4 * GAP_LEVELS > HEAP_SIZE_MAX / HEAP_PAGE_SIZE / GROUP_PAGES,
               "the tree covers the groups of the largest heap");

struct size_class {
    uint32_t size;
    uint32_t count; /* blocks in a slab; 0 in a class that is not in use */
    /* These two are as wide as a register, so that a free multiplies straight from memory. */
    uint64_t reciprocal;        /* 2^32 / size, rounded up */
    size_t slot_bytes_per_page; /* in its tier */
    _Atomic uint32_t *slots;
};

struct space {
    enum space_index index;
    char *data;
    uint32_t page_limit; /* the pages it may grow to */
    uint32_t slab_shift;
    uint32_t slab_pages;
    struct space_header *header;

    /* The tuning, which only the blocks have. */
    uint32_t reserved_end; /* a page */
    uint32_t split_pages;
    bool strict;
    bool keeps_slabs;

    _Atomic uint64_t *zones;
    _Atomic uint64_t *heads;
    _Atomic uint64_t *pages;
    _Atomic uint64_t *links;
    _Atomic uint32_t *spills;
    _Atomic uint16_t *gaps[GAP_LEVELS]; /* [0] has the groups */
    uint32_t gap_depth;
    _Atomic uint8_t *dirty;
    _Atomic uint32_t *slot_tiers[SLOT_TIERS];

    uint32_t class_count;
    struct size_class classes[CLASS_MAX];
    struct hintset spare_slabs[CLASS_MAX];
};

static inline uint64_t page_bytes(uint32_t pages)
{
    return (uint64_t)pages << HEAP_PAGE_SHIFT;
}

static inline uint32_t page_of(uint64_t offset)
{
    return (uint32_t)(offset >> HEAP_PAGE_SHIFT);
}

static inline uint32_t space_page_count(const struct space *space)
{
    return min32(atomic_load(&space->header->page_count), space->page_limit);
}

/* The page after the run or claim that `word` describes. It is always past `page`. */
static inline uint32_t space_run_end(const struct space *space, uint32_t page, uint64_t word)
{
    uint32_t pages = page_is_slab(word) ? space->slab_pages : max32(page_length(word), 1);

    return page + min32(pages, space->page_limit - page);
}

/* A heap in a caller's buffer can align a block only as strictly as that buffer is aligned. */
static inline bool space_can_align(const struct space *space, uint64_t alignment)
{
    return ((uintptr_t)space->data & (alignment - 1)) == 0;
}

static inline bool space_reserves(const struct space *space, uint32_t slab)
{
    return HEAP_TUNABLE && slab < space->reserved_end;
}

static inline bool space_is_strict(const struct space *space)
{
    return HEAP_TUNABLE && space->strict;
}

/* Whether this slab stays, with its class, when it is empty. */
static inline bool space_keeps_slab(const struct space *space, uint32_t slab)
{
    return (HEAP_TUNABLE && space->keeps_slabs) || space_reserves(space, slab);
}

/* A rule on remainders has to see each gap whole. */
static inline bool space_leaves_spares(const struct space *space)
{
    return space->index == SPACE_BLOCKS && space->split_pages == 0;
}

/* Slabs are aligned to their size, and are known by their first page. */
static inline uint32_t space_slab_at(const struct space *space, uint32_t page)
{
    return page & ~(space->slab_pages - 1);
}

/* Whether a slab can begin here. Only damage puts one out of line or across the end of the space.
 */
static inline bool space_fits_slab(const struct space *space, uint32_t page)
{
    return space_slab_at(space, page) == page && page + space->slab_pages <= space->page_limit;
}

static inline uint32_t space_slab_number(const struct space *space, uint32_t slab)
{
    return slab >> (space->slab_shift - HEAP_PAGE_SHIFT);
}

/* Tier t has a slot for every 16 * 4^t bytes. A class uses the coarsest tier with enough slots, so
 * the slots of large blocks lie close together, and no slab has to allocate its own. */
static inline uint32_t slot_tier_shift(uint32_t tier)
{
    return (uint32_t)__builtin_ctz(BLOCK_ALIGNMENT) + 2 * tier;
}

static inline _Atomic uint32_t *class_slots(const struct size_class *size_class, size_t slab)
{
    return (_Atomic uint32_t *)((char *)size_class->slots + slab * size_class->slot_bytes_per_page);
}

/* Divides an offset within a slab by the class's size; false if there is a remainder. The low half
 * of the product is the fraction: with no remainder only rounding, which is less than the offset,
 * and with one at least the reciprocal, which is more than any offset. */
static inline bool class_slot_at(const struct size_class *size_class, uint32_t within,
                                 uint32_t *slot)
{
    uint64_t product = (uint64_t)within * size_class->reciprocal;

    *slot = (uint32_t)(product >> 32);
    return (uint32_t)product < 1U << SLAB_SHIFT_MAX;
}
