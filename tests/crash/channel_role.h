/* Steps that the scenarios for channels share. Each role keeps its handle in role->extra. */
#pragma once

#include "tests/channels/support.h"
#include "tests/crash/explorer.h"

/* A message's length tells who sent it. props->values[author] counts how often it was received. */
enum author {
    FIRST,
    VICTIM,
    RIVAL,
    AUTHOR_COUNT,
    VICTIM_SENT = AUTHOR_COUNT, /* the value that says its send succeeded */
    SLEEPER_DONE,
};

enum {
    CAPACITY = 2,
    LAP = 4, /* slots in a ring of that capacity */
    BLOCK_SIZE = 100,
};

#define QUEUE_OF(count) CHANNEL_OPTS(.capacity = (count), .wait = SHMHEAP_WAIT_SLEEP)
#define LOSSY_QUEUE CHANNEL_OPTS(.capacity = CAPACITY, .policy = SHMHEAP_FULL_DROP_OLDEST)
#define SUBSCRIBER(...)                                                                            \
    BROADCAST_OPTS(.capacity = CAPACITY, .flags = SHMHEAP_CHANNEL_SUBSCRIBE, __VA_ARGS__)
#define LATECOMER BROADCAST_OPTS(.capacity = CAPACITY, .flags = SHMHEAP_CHANNEL_FROM_LATEST)

static inline void open_with(struct role *role, const struct shmheap_channel_opts *opts)
{
    REQUIRE(role->extra = shmheap_channel_open(role->heap, "subject", opts));
}

static inline void close_channel(struct role *role)
{
    shmheap_channel_close(role->extra);
    role->extra = NULL;
}

static inline struct shmheap_channel_stats stats_of(struct role *role)
{
    return end_stats((struct end){role->heap, role->extra});
}

static inline struct stamp *message_new(struct role *role)
{
    struct stamp *block = shmheap_alloc(role->heap, BLOCK_SIZE);

    REQUIRE(block);
    stamp_write(block, BLOCK_SIZE, test_now_ns());
    return block;
}

/* Frees the block if the channel does not take it. */
static inline bool offer(struct role *role, struct stamp *block, enum author author)
{
    int status = shmheap_send(role->extra, block, author, 0);

    REQUIRE(status == 0 || status == -EAGAIN || status == -EPIPE);
    REQUIRE(status == 0 || shmheap_free(role->heap, block) == 0);
    return status == 0;
}

/* Returns the author, or AUTHOR_COUNT if there is no message. */
static inline enum author take(struct role *role, int timeout_ms)
{
    size_t author;
    struct stamp *block = shmheap_recv(role->extra, &author, timeout_ms);

    if (!block) {
        REQUIRE(errno == EAGAIN || errno == EPIPE);
        return AUTHOR_COUNT;
    }
    REQUIRE(author < AUTHOR_COUNT);
    stamp_verify(block, block->tag);
    role->props->values[author]++;
    REQUIRE_EQ(shmheap_free(role->heap, block), 0);
    return (enum author)author;
}

static inline void receive(struct role *role)
{
    take(role, 0);
}

static inline void drain(struct role *role)
{
    while (take(role, 0) != AUTHOR_COUNT)
        continue;
}

static inline void send_first(struct role *role)
{
    REQUIRE(offer(role, message_new(role), FIRST));
}

static inline void send_own(struct role *role)
{
    role->props->values[VICTIM_SENT] = offer(role, role->block, VICTIM);
}

static inline void send_rival(struct role *role)
{
    offer(role, message_new(role), RIVAL);
}

/* Reuses every slot, and the records of the messages that were in them. */
static inline void go_round(struct role *role)
{
    for (int i = 0; i <= LAP; i++) {
        drain(role);
        REQUIRE(offer(role, message_new(role), RIVAL));
    }
}

static inline void flood(struct role *role)
{
    for (int i = 0; i <= LAP; i++)
        send_rival(role);
}

static inline void open_queue(struct role *role)
{
    open_with(role, QUEUE_OF(CAPACITY));
}

static inline void open_queue_to_send(struct role *role)
{
    open_queue(role);
    role->block = message_new(role);
}

static inline void subscribe(struct role *role)
{
    open_with(role, SUBSCRIBER());
}

static inline void open_broadcast(struct role *role)
{
    open_with(role, BROADCAST_OPTS(.capacity = CAPACITY, .wait = SHMHEAP_WAIT_SLEEP));
}

static inline void remove_channel(struct role *role)
{
    REQUIRE(shmheap_channel_remove(role->heap, "subject") == 0 || errno == ENOENT);
}

static inline void leave_and_remove(struct role *role)
{
    close_channel(role);
    remove_channel(role);
}

/* The channel still works, the victim is no longer a subscriber, and nothing came twice. */
static inline void require_flowing(struct role *role)
{
    drain(role);
    REQUIRE_LE(stats_of(role).subscribers, 1);
    for (int i = 0; i < CAPACITY; i++)
        REQUIRE(offer(role, message_new(role), RIVAL));
    for (int i = 0; i < CAPACITY; i++)
        REQUIRE_EQ(take(role, 0), RIVAL);
    REQUIRE_LE(role->props->values[VICTIM], 1);
    leave_and_remove(role);
}

static inline void require_delivered(struct role *role)
{
    require_flowing(role);
    REQUIRE(!role->props->finished ||
            role->props->values[VICTIM] == role->props->values[VICTIM_SENT]);
}
