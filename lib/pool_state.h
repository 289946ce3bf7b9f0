/* The words of a pool.
 *
 *   state of an object that is in its pool
 *     POOLED    client:12 | stage:2      the client only while BUILDING
 *     RESERVED  client:12 | seat:16
 *     FREE                               in a slab, the same as POOLED and USED
 *
 *   page word   POOL_SLAB | class, with the pool's record as its extra
 *               or any state of an object, with RUN_POOLED in its extra
 *   link        pool's record:32 | next chunk's page + 1:32
 *   tail        chunks:32 | last chunk's page:32
 *   intent      pool's record:32 | page:32
 */
#pragma once

#include "lib/state.h"

enum pool_stage {
    STAGE_RAW, /* room for an object */
    STAGE_BUILDING,
    STAGE_FRESH, /* built, and never handed out */
    STAGE_USED,
};

static inline uint32_t state_pooled(enum pool_stage stage)
{
    return state_make(TAG_POOLED, stage);
}

static inline uint32_t state_building(uint32_t client)
{
    return state_make(TAG_POOLED, client << 2 | STAGE_BUILDING);
}

static inline bool state_is_building(uint32_t state)
{
    return state_tag(state) == TAG_POOLED && bit_field(state, 0, 2) == STAGE_BUILDING;
}

static inline uint32_t building_client(uint32_t state)
{
    return state_payload(state) >> 2;
}

static inline uint32_t state_reserved(uint32_t client, uint32_t seat)
{
    return state_make(TAG_RESERVED, client << 16 | seat);
}

static inline uint32_t reserved_client(uint32_t state)
{
    return (uint32_t)bit_field(state, 16, 12);
}

static inline uint32_t reserved_seat(uint32_t state)
{
    return (uint32_t)bit_field(state, 0, 16);
}

static inline uint64_t pool_slab_word(uint32_t record, uint32_t class_id)
{
    return page_make(state_make(TAG_POOL_SLAB, class_id), record);
}

/* Two halves: what a link, a tail and an intent are made of. */
static inline uint64_t pair_make(uint32_t high, uint32_t low)
{
    return high * (UINT64_C(1) << 32) + low;
}

static inline uint32_t pair_high(uint64_t pair)
{
    return (uint32_t)(pair >> 32);
}

static inline uint32_t pair_low(uint64_t pair)
{
    return (uint32_t)pair;
}

#define NO_CHUNK UINT32_MAX

static inline uint64_t link_make(uint32_t record, uint32_t next)
{
    return pair_make(record, next + 1);
}

static inline uint32_t link_pool(uint64_t link)
{
    return pair_high(link);
}

/* A page, or NO_CHUNK. */
static inline uint32_t link_next(uint64_t link)
{
    return pair_low(link) - 1;
}

/* A seat's hazard while it takes the object at this offset. No spot has the top bit. */
static inline uint64_t pool_hazard(uint64_t offset)
{
    return (UINT64_C(1) << 63) + offset;
}
