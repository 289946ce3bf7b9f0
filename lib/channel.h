/* Channels: named objects that pass holds from one client to another. Nothing here waits. */
#pragma once

#include "lib/broadcast.h"

struct channel_counts {
    uint64_t depth; /* messages waiting, in a broadcast for its slowest subscriber */
    uint64_t sent;
    uint64_t dropped;
    uint32_t subscribers;
};

struct subscriber_counts {
    uint32_t client;
    uint64_t position; /* of the next message that it will ask for */
    uint64_t depth;
    uint64_t missed;
};

/* As the CLI and error messages write them. The values are valid. */
const char *channel_kind_name(uint32_t kind);
const char *channel_policy_name(uint32_t policy);

/* Takes a hold on a channel, which hold_release(ring->ref) drops. If it is absent it is made with
 * `settings`, unless they are NULL. */
enum cause channel_open(struct actor *actor, const struct key *key,
                        const struct channel_settings *settings, struct ring *ring);

enum cause channel_remove(struct actor *actor, const struct key *key);

enum cause channel_send(struct actor *actor, const struct ring *ring, const void *address,
                        uint64_t length);

/* `subscriber` is NULL for a queue. */
enum cause channel_receive(struct actor *actor, const struct ring *ring,
                           struct subscriber *subscriber, void **address, uint64_t *length);

/* These only read, and so work on a ring from ring_peek(). They are exact on a quiet channel. */
void channel_count(const struct ring *ring, struct channel_counts *counts);

/* False if the entry is vacant. */
bool channel_count_subscriber(const struct ring *ring, const struct subscriber *subscriber,
                              struct subscriber_counts *counts);

/* The destructor: drops the messages that are left. */
void channel_destroy(struct actor *actor, const struct object *object);

/* If the record is a channel that the actor's dead client holds: ends its subscriptions, and wakes
 * whoever it may have been about to wake. */
void channel_recover(struct actor *actor, uint64_t ref);
