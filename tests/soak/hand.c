/* How often a hand makes each move. An entry that is repeated is that much more likely. */
#include "tests/soak/hand.h"

static struct stamp *(*const gains[])(struct hand *hand) = {
    gain_by_alloc, gain_by_alloc, gain_by_alloc,    gain_by_acquire, gain_by_lookup,
    gain_by_recv,  gain_by_recv,  gain_by_pool_get, gain_by_unlink,
};

static struct stamp *(*const uses[])(struct hand *hand, struct stamp *stamp) = {
    use_free, use_free, use_realloc, use_share, use_publish, use_send, use_pool_put, use_link,
};

static const struct {
    void (*run)(struct hand *hand);
    unsigned one_in; /* steps */
} errands[] = {
    {errand_unpublish, 50},     {errand_arena_block, 50},     {errand_reset_arena, 1000},
    {errand_scratch, 500},      {errand_leave_channel, 1000}, {errand_leave_pool, 2000},
    {errand_leave_arena, 2000}, {errand_private_pool, 3000},  {errand_survey, 10000},
    {errand_hoard, 50000},
};

void hand_step(struct hand *hand)
{
    struct held *held = &hand->held[hand_pick(hand, HAND_BLOCKS)];

    if (held->stamp) {
        stamp_verify(held->stamp, held->tag);
        held->stamp = uses[hand_pick(hand, COUNT_OF(uses))](hand, held->stamp);
    } else if ((held->stamp = gains[hand_pick(hand, COUNT_OF(gains))](hand))) {
        held->tag = held->stamp->tag;
    }
    for (size_t i = 0; i < COUNT_OF(errands); i++)
        if (hand_one_in(hand, errands[i].one_in))
            errands[i].run(hand);
}

void hand_empty(struct hand *hand)
{
    for (struct held *held = hand->held; held < hand->held + HAND_BLOCKS; held++) {
        if (held->stamp) {
            stamp_verify(held->stamp, held->tag);
            use_free(hand, held->stamp);
        }
    }
    for (size_t i = 0; i < CHANNELS; i++)
        shmheap_channel_close(hand->channels[i]);
    for (size_t i = 0; i < POOLS; i++)
        shmheap_pool_close(hand->pools[i]);
    for (size_t i = 0; i < ARENAS; i++)
        shmheap_arena_close(hand->arenas[i]);
    *hand = (struct hand){.heap = hand->heap, .berth = hand->berth, .random = hand->random};
}

struct stamp *hand_stamp(struct hand *hand, void *block, size_t size)
{
    REQUIRE(block || errno == ENOMEM);
    if (block)
        stamp_write(block, size, random_next(&hand->random));
    return block;
}

size_t hand_size(struct hand *hand)
{
    size_t max = hand_one_in(hand, 256) ? 4 * MIB : hand_one_in(hand, 8) ? 256 * KIB : 4 * KIB;

    return sizeof(struct stamp) + random_size(&hand->random, max);
}
