/* A hand is one thread of a client: the blocks that it holds, and the moves that it makes. */
#pragma once

#include "tests/soak/board.h"

enum {
    HAND_BLOCKS = 32
};

struct hand {
    shmheap *heap;
    struct berth *berth;
    struct random random;
    struct held {
        struct stamp *stamp;
        uint64_t tag;
    } held[HAND_BLOCKS];

    /* Each is opened on first use. */
    shmheap_channel *channels[CHANNELS];
    shmheap_pool *pools[POOLS];
    shmheap_arena *arenas[ARENAS];
};

void hand_step(struct hand *hand);

/* Frees its blocks and closes what it has open, but not the heap. */
void hand_empty(struct hand *hand);

static inline uint64_t hand_pick(struct hand *hand, uint64_t bound)
{
    return random_below(&hand->random, bound);
}

static inline bool hand_one_in(struct hand *hand, uint64_t count)
{
    return hand_pick(hand, count) == 0;
}

static inline void hand_count(struct hand *hand, enum deed deed)
{
    atomic_fetch_add(&hand->berth->deeds[deed], 1);
}

/* Stamps a block afresh, unless it is NULL for lack of room. */
struct stamp *hand_stamp(struct hand *hand, void *block, size_t size);

/* Mostly small, and up to 4 MiB. */
size_t hand_size(struct hand *hand);

/* Each returns a block that the hand now holds, or NULL. */
struct stamp *gain_by_alloc(struct hand *hand);
struct stamp *gain_by_acquire(struct hand *hand);
struct stamp *gain_by_lookup(struct hand *hand);
struct stamp *gain_by_recv(struct hand *hand);
struct stamp *gain_by_pool_get(struct hand *hand);
struct stamp *gain_by_unlink(struct hand *hand);

/* Each returns the block if the hand still holds it, or NULL. */
struct stamp *use_free(struct hand *hand, struct stamp *stamp);
struct stamp *use_realloc(struct hand *hand, struct stamp *stamp);
struct stamp *use_share(struct hand *hand, struct stamp *stamp);
struct stamp *use_publish(struct hand *hand, struct stamp *stamp);
struct stamp *use_send(struct hand *hand, struct stamp *stamp);
struct stamp *use_pool_put(struct hand *hand, struct stamp *stamp);
struct stamp *use_link(struct hand *hand, struct stamp *stamp);

/* These leave the hand's blocks alone. */
void errand_unpublish(struct hand *hand);
void errand_survey(struct hand *hand);
void errand_hoard(struct hand *hand);
void errand_scratch(struct hand *hand);
void errand_arena_block(struct hand *hand);
void errand_reset_arena(struct hand *hand);
void errand_leave_arena(struct hand *hand);
void errand_leave_channel(struct hand *hand);
void errand_leave_pool(struct hand *hand);
void errand_private_pool(struct hand *hand);
