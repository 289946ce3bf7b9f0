/* The state words of blocks and pages.
 *
 *   state      tag:4 | payload:28      one for each block, in `slots` or in its first page's word
 *   page word  aligned:1 | extra:31 | state:32     zero except at the first page of a run
 *
 *   tag        payload             extra
 *   FREE       0
 *   HELD       client              pages in the run
 *   HELD       all ones            pages in the run    SPARE: a free run that still stands
 *   SHARED     record              pages in the run
 *   FENCED     0                   pages in the run    a slab that is fenced keeps its class
 *   CLAIM      client              pages wanted
 *   SLAB       seat:16 | class:8                       seat 0: it has no owner
 *   RECALLED   seat:16 | class:8   the recaller's seat
 *
 * arena_state.h has the words of arenas, and pool_state.h those of pools.
 */
#pragma once

#include "lib/atomics.h"
#include "lib/format.h"

enum tag {
    TAG_FREE = 0,
    TAG_HELD = 1,
    TAG_SHARED = 2,
    TAG_ARENA = 3,
    TAG_POOLED = 4,
    TAG_RESERVED = 5,
    TAG_FENCED = 6,
    TAG_CLAIM = 7,
    /* Tags from here on make their pages a slab. */
    TAG_SLAB = 8,
    TAG_RECALLED = 9,
    TAG_ARENA_SLAB = 10,
    TAG_POOL_SLAB = 11,
    TAG_FENCED_SLAB = 15,
};

enum {
    STATE_FREE = 0,
    STATE_VACANT_BIT = 1 << 27,
    STATE_VACANT = TAG_ARENA << 28 | STATE_VACANT_BIT, /* free, and kept for an arena */
    STATE_FENCED = TAG_FENCED << 28,
    STATE_SPARE = TAG_HELD << 28 | ((1 << 28) - 1), /* held by no client; never in a slot */
};

static inline bool state_is_free(uint32_t state)
{
    return state == STATE_FREE || state / STATE_VACANT_BIT == STATE_VACANT / STATE_VACANT_BIT;
}

static inline uint32_t state_make(enum tag tag, uint32_t payload)
{
    return (uint32_t)tag << 28 | payload;
}

static inline enum tag state_tag(uint32_t state)
{
    return (enum tag)(state >> 28);
}

static inline uint32_t state_payload(uint32_t state)
{
    return (uint32_t)bit_field(state, 0, 28);
}

/* The run was asked for with more than a page's alignment, which a move must keep. */
#define PAGE_ALIGNED (UINT64_C(1) << 63)

static inline uint64_t page_make(uint32_t state, uint32_t extra)
{
    return (uint64_t)extra << 32 | state;
}

static inline uint32_t page_state(uint64_t word)
{
    return (uint32_t)word;
}

static inline uint32_t page_extra(uint64_t word)
{
    return (uint32_t)bit_field(word, 32, 31);
}

static inline enum tag page_tag(uint64_t word)
{
    return state_tag(page_state(word));
}

static inline bool page_is_slab(uint64_t word)
{
    return page_tag(word) >= TAG_SLAB;
}

/* Whether the word stands for a run that exists, as opposed to none or a bid for one. */
static inline bool page_is_committed(uint64_t word)
{
    return page_tag(word) != TAG_FREE && page_tag(word) != TAG_CLAIM;
}

static inline uint64_t spare_word(uint32_t pages)
{
    return page_make(STATE_SPARE, pages);
}

static inline bool page_is_spare(uint64_t word)
{
    return page_state(word) == STATE_SPARE;
}

/* In the extra of a run that is a pool's object, whether in the pool or out of it. */
#define RUN_POOLED (UINT32_C(1) << 30)

/* The length of a run or claim that is not a slab. */
static inline uint32_t page_length(uint64_t word)
{
    return page_extra(word) & ~RUN_POOLED;
}

static inline bool page_is_pooled(uint64_t word)
{
    return page_is_slab(word) ? page_tag(word) == TAG_POOL_SLAB
                              : (page_extra(word) & RUN_POOLED) != 0;
}

static inline uint64_t page_unpooled(uint64_t word)
{
    return page_make(page_state(word), page_length(word));
}

static inline bool state_is_in_pool(uint32_t state)
{
    return state_tag(state) == TAG_POOLED || state_tag(state) == TAG_RESERVED;
}

static inline uint64_t slab_word(uint32_t seat, uint32_t class_id)
{
    return state_make(TAG_SLAB, seat << 8 | class_id);
}

static inline uint32_t slab_word_class(uint64_t word)
{
    return (uint32_t)word % CLASS_MAX;
}

static inline uint32_t slab_word_seat(uint64_t word)
{
    return (uint32_t)bit_field(word, 8, 16);
}

static inline uint64_t slab_word_recalled(uint64_t word, uint32_t recaller)
{
    return page_make(state_make(TAG_RECALLED, state_payload(page_state(word))), recaller);
}

static inline uint64_t slab_word_fenced(uint64_t word)
{
    return state_make(TAG_FENCED_SLAB, slab_word_class(word));
}

/* A seat's hazard or claim: a block's offset plus one more than its space. 0 is none. */
static inline uint64_t spot_at(enum space_index space, uint64_t offset)
{
    return offset + space + 1;
}

static inline uint64_t spot_make(enum space_index space, uint32_t page)
{
    return spot_at(space, (uint64_t)page << HEAP_PAGE_SHIFT);
}

static inline uint32_t spot_space(uint64_t spot)
{
    return (uint32_t)(spot % BLOCK_ALIGNMENT) - 1;
}

static inline uint32_t spot_page(uint64_t spot)
{
    return (uint32_t)bit_field(spot, HEAP_PAGE_SHIFT, 40 - HEAP_PAGE_SHIFT);
}

/* A footprint: the indexes from `begin` up to `end`. Zero is the empty one. */
static inline uint64_t footprint_make(uint32_t begin, uint32_t end)
{
    return (uint64_t)end << 32 | begin;
}

static inline uint32_t footprint_begin(uint64_t footprint)
{
    return (uint32_t)footprint;
}

static inline uint32_t footprint_end(uint64_t footprint)
{
    return (uint32_t)(footprint >> 32);
}
