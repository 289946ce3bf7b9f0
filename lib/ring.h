/* The ring of a channel: which message is at which position.
 *
 *   slot  lap:36 | record:28     the record whose first cell is, or was, the message
 *   hint  state:32 | block:32    cache lines of the segment that the receiver will want
 */
#pragma once

#include "lib/message.h"
#include "lib/object.h"
#include "lib/waiters.h"

/* One process's view of a channel. Its settings are checked once and never read again. */
struct ring {
    const struct heap *heap;
    struct channel *shared;
    struct subscriber *subscribers;
    uint64_t ref;
    uint32_t slot_shift;
    struct channel_settings settings;
};

/* The two things that can be waited for. */
enum channel_event {
    EVENT_MESSAGE,
    EVENT_ROOM,
    EVENT_COUNT,
};

enum ring_content {
    RING_NOT_YET,
    RING_MESSAGE,
    RING_GONE,
};

/* A free slot at the tail, as ring_find_tail() saw it. */
struct vacancy {
    uint64_t position;
    uint64_t word;
};

bool ring_settings_are_valid(const struct channel_settings *settings);

/* The bytes of a channel with valid settings. */
uint64_t ring_size(const struct channel_settings *settings);

/* False if the object is damaged. */
bool ring_init(struct ring *ring, const struct heap *heap, const struct object *object);

/* The same for a channel that the caller does not hold; see object_peek(). */
bool ring_peek(struct ring *ring, const struct heap *heap, uint64_t ref);

static inline uint32_t ring_slot_count(const struct ring *ring)
{
    return UINT32_C(1) << ring->slot_shift;
}

/* Negative if `from` has overtaken `to`, as it may when they were read at different moments. */
static inline int64_t ring_distance(uint64_t from, uint64_t to)
{
    return (int64_t)(to - from);
}

static inline bool ring_is_broadcast(const struct ring *ring)
{
    return ring->settings.kind == CHANNEL_BROADCAST;
}

/* Which of the heap's doorbells tells pollers of an event. */
static inline uint32_t ring_doorbell(const struct ring *ring, enum channel_event event)
{
    return (uint32_t)(ref_generation(ring->ref) + event * DOORBELL_COUNT / 2) % DOORBELL_COUNT;
}

static inline void ring_announce(const struct ring *ring, enum channel_event event)
{
    waiters_wake(&ring->heap->host, &ring->shared->waiters[event], ring_doorbell(ring, event));
}

/* The position after the last message that was published. */
uint64_t ring_tail(const struct ring *ring);

enum cause ring_find_tail(const struct ring *ring, struct vacancy *vacancy);

/* Sends a message that the caller had claimed before it found the vacancy, unless a rival fills
 * that first. The message that was in the slot a lap ago must be behind the head. */
bool ring_publish(const struct ring *ring, const struct vacancy *vacancy, struct message *message,
                  const struct block *block);

/* Fills in `message` if there is one at the position. */
enum ring_content ring_read(const struct ring *ring, uint64_t position, struct message *message);

/* Starts to fetch all that receiving and freeing a message will touch, so that the cache misses
 * overlap. False if nothing has been sent at the position yet. */
bool ring_prefetch(const struct ring *ring, uint64_t position);

/* Drops the channel's hold on the message at a position; false if it was gone already. */
bool ring_drop(struct actor *actor, const struct ring *ring, uint64_t position);

/* Moves the head past a message that is gone, if it is still there. */
static inline void ring_advance_head(const struct ring *ring, uint64_t position)
{
    ring_announce(ring, EVENT_ROOM);
    cas64(&ring->shared->head, position, position + 1);
}

/* Whether every slot is of the lap that the tail implies. */
bool ring_laps_are_sound(const struct ring *ring);

enum ring_verdict {
    RING_UNKNOWN, /* the label names no channel that is open */
    RING_REFERS,
    RING_LACKS,
};

/* Whether the slot that a label names refers to this record, at this moment. */
enum ring_verdict ring_verdict(const struct heap *heap, uint32_t record, uint64_t label);
