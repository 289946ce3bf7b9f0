/* Moves on channels and pools. Now and then one is removed under the others' feet. */
#include "tests/soak/hand.h"

enum {
    REMOVE_ONE_IN = 64, /* closes */
    PRIVATE_OBJECTS = 20,
};

static const struct shmheap_channel_opts channel_opts[CHANNELS] = {
    {.kind = SHMHEAP_CHANNEL_QUEUE, .policy = SHMHEAP_FULL_WAIT, .capacity = 16},
    {.kind = SHMHEAP_CHANNEL_QUEUE, .policy = SHMHEAP_FULL_DROP_OLDEST, .capacity = 3},
    {.kind = SHMHEAP_CHANNEL_BROADCAST,
     .policy = SHMHEAP_FULL_DROP_OLDEST,
     .capacity = 8,
     .max_subscribers = 4 * CLIENTS,
     .flags = SHMHEAP_CHANNEL_FROM_LATEST},
    {.kind = SHMHEAP_CHANNEL_BROADCAST,
     .policy = SHMHEAP_FULL_FAIL,
     .capacity = 256,
     .max_subscribers = 4 * CLIENTS,
     .flags = SHMHEAP_CHANNEL_SUBSCRIBE},
};

static const struct shmheap_pool_opts pool_opts[POOLS] = {
    {.object_size = 112, .low_percent = 20},
    {.object_size = 2000, .initial_count = 16, .max_count = 200},
    {.object_size = 40 * KIB, .initial_count = 2, .max_count = 100},
};

/* NULL if dead clients' subscriptions have used up the places. */
static shmheap_channel *hand_channel(struct hand *hand, size_t number)
{
    struct shmheap_channel_opts opts = channel_opts[number];

    opts.size = sizeof(opts);
    opts.wait = SHMHEAP_WAIT_SLEEP;
    if (!hand->channels[number])
        hand->channels[number] =
            shmheap_channel_open(hand->heap, name_of("channel", number).text, &opts);
    REQUIRE(hand->channels[number] || errno == EUSERS);
    return hand->channels[number];
}

static void channel_leave(struct hand *hand, size_t number)
{
    shmheap_channel_close(hand->channels[number]);
    hand->channels[number] = NULL;
}

static void channel_refused(struct hand *hand, size_t number)
{
    REQUIRE(errno == EAGAIN || errno == ETIMEDOUT || errno == EPIPE || errno == EUSERS);
    if (errno == EPIPE)
        channel_leave(hand, number);
}

static int timeout_ms(struct hand *hand)
{
    return hand_one_in(hand, 1000) ? 5 : 0;
}

struct stamp *gain_by_recv(struct hand *hand)
{
    size_t number = hand_pick(hand, CHANNELS);
    shmheap_channel *channel = hand_channel(hand, number);
    size_t length;
    struct stamp *stamp = channel ? shmheap_recv(channel, &length, timeout_ms(hand)) : NULL;

    if (!stamp) {
        channel_refused(hand, number);
        return NULL;
    }
    require_delivery(stamp, length, number, CHANNELS);
    hand_count(hand,
               channel_opts[number].kind == SHMHEAP_CHANNEL_QUEUE ? DEED_QUEUE : DEED_BROADCAST);
    return stamp;
}

struct stamp *use_send(struct hand *hand, struct stamp *stamp)
{
    size_t number = stamp_box(stamp) % CHANNELS;
    shmheap_channel *channel = hand_channel(hand, number);

    if (channel && shmheap_send(channel, stamp, stamp->size, timeout_ms(hand)) == 0)
        return NULL;
    channel_refused(hand, number);
    return stamp;
}

static void count_removal(struct hand *hand, int status)
{
    REQUIRE(status == 0 || status == -ENOENT);
    if (status == 0)
        hand_count(hand, DEED_REMOVE);
}

void errand_leave_channel(struct hand *hand)
{
    size_t number = hand_pick(hand, CHANNELS);

    channel_leave(hand, number);
    if (hand_one_in(hand, REMOVE_ONE_IN))
        count_removal(hand, shmheap_channel_remove(hand->heap, name_of("channel", number).text));
}

/* An object ends in a seal, which only its constructor writes. No stamp reaches it, even after
 * a realloc in place. */
static uint64_t *object_seal(const struct shmheap_pool_opts *opts, void *object)
{
    return (uint64_t *)((char *)object + opts->object_size) - 1;
}

static int object_construct(void *context, void *object)
{
    const struct shmheap_pool_opts *opts = context;

    *object_seal(opts, object) = ~opts->object_size;
    ((struct stamp *)object)->size = 0;
    return 0;
}

static void object_reset(void *context, void *object)
{
    (void)context;
    ((struct stamp *)object)->size = 0;
}

static shmheap_pool *pool_open(struct hand *hand, const char *name, size_t number)
{
    struct shmheap_pool_opts opts = pool_opts[number];

    opts.size = sizeof(opts);
    opts.construct = object_construct;
    opts.reset = object_reset;
    opts.context = (void *)&pool_opts[number];

    shmheap_pool *pool = shmheap_pool_open(hand->heap, name, &opts);

    REQUIRE(pool || errno == ENOMEM);
    return pool;
}

static struct stamp *pool_get(struct hand *hand, shmheap_pool *pool, size_t number)
{
    const struct shmheap_pool_opts *opts = &pool_opts[number];
    struct stamp *stamp = pool ? shmheap_pool_get(pool) : NULL;

    if (!stamp) {
        REQUIRE(!pool || errno == EAGAIN || errno == ENOMEM);
        return NULL;
    }
    if (*object_seal(opts, stamp) != ~opts->object_size || stamp->size != 0)
        FAIL("an object of pool %zu was not constructed, or not reset", number);
    hand_count(hand, DEED_POOL);
    return hand_stamp(hand, stamp, opts->object_size);
}

struct stamp *gain_by_pool_get(struct hand *hand)
{
    size_t number = hand_pick(hand, POOLS);

    if (!hand->pools[number])
        hand->pools[number] = pool_open(hand, name_of("pool", number).text, number);
    return pool_get(hand, hand->pools[number], number);
}

/* Most blocks are no pool's, and each pool has to say so. */
struct stamp *use_pool_put(struct hand *hand, struct stamp *stamp)
{
    for (size_t number = 0; number < POOLS; number++) {
        if (hand->pools[number] && shmheap_pool_put(hand->pools[number], stamp) == 0)
            return NULL;
        REQUIRE(!hand->pools[number] || errno == EINVAL);
    }
    return stamp;
}

void errand_leave_pool(struct hand *hand)
{
    size_t number = hand_pick(hand, POOLS);

    shmheap_pool_close(hand->pools[number]);
    hand->pools[number] = NULL;
    if (hand_one_in(hand, REMOVE_ONE_IN))
        count_removal(hand, shmheap_pool_remove(hand->heap, name_of("pool", number).text));
}

/* The pool goes while its objects are out, and some of them are shared. */
void errand_private_pool(struct hand *hand)
{
    size_t number = hand_pick(hand, POOLS);
    shmheap_pool *pool = pool_open(hand, NULL, number);
    struct held out[PRIVATE_OBJECTS];
    size_t count = 0;

    for (struct stamp *stamp; count < PRIVATE_OBJECTS && (stamp = pool_get(hand, pool, number));) {
        if (hand_one_in(hand, 4))
            use_share(hand, stamp);
        if (hand_one_in(hand, 2))
            REQUIRE(shmheap_pool_put(pool, stamp) == 0);
        else
            out[count++] = (struct held){stamp, stamp->tag};
    }
    shmheap_pool_close(pool);
    while (count-- > 0) {
        stamp_verify(out[count].stamp, out[count].tag);
        use_free(hand, out[count].stamp);
    }
}
