/* The subscribers of a broadcast channel, which all read one ring.
 *
 *   cursor  client:12 | position:52     0 while the entry is vacant
 */
#pragma once

#include "lib/ring.h"

static inline uint64_t cursor_make(uint32_t client, uint64_t position)
{
    return (uint64_t)client << 52 | bit_field(position, 0, 52);
}

static inline uint32_t cursor_client(uint64_t cursor)
{
    return (uint32_t)(cursor >> 52);
}

static inline uint64_t cursor_position(uint64_t cursor)
{
    return bit_field(cursor, 0, 52);
}

/* No entry at or past this has been used. */
static inline uint32_t subscribers_end(const struct ring *ring)
{
    return min32(atomic_load(&ring->shared->subscriber_end), ring->settings.max_subscribers);
}

/* The client must hold the channel for as long as it subscribes: that is how its sweep finds it. */
enum cause broadcast_subscribe(struct actor *actor, const struct ring *ring, bool from_latest,
                               struct subscriber **subscriber);
void broadcast_unsubscribe(struct actor *actor, const struct ring *ring,
                           struct subscriber *subscriber);

enum cause broadcast_receive(struct actor *actor, const struct ring *ring,
                             struct subscriber *subscriber, void **address, uint64_t *length);

/* Lets go of the messages that nobody can receive any more. Returns the first position that a
 * subscriber has yet to receive, or the tail. */
uint64_t broadcast_trim(struct actor *actor, const struct ring *ring);

/* Ends the subscriptions of the actor's dead client, and does the trimming that it may have owed.
 */
void broadcast_recover(struct actor *actor, const struct ring *ring);
