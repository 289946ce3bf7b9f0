/* The ring holds each message once, and a subscriber acquires a hold of its own.
 *
 *   cursor         who leaves it                    commit             recovery
 *   vacant         a client c that subscribes       CAS to (c, tail)
 *   (c, position)  c, holding that message          CAS to the next    vacates it, and trims
 *                  c, finding that it was dropped   CAS to the head
 *                  c, leaving                       store vacant
 *
 * Whoever moves a cursor or the tail trims afterwards. Of any two such changes, the trim after the
 * later one sees both, so no message stays behind the last cursor.
 */
#include "lib/broadcast.h"

static void follow_cursor(struct actor *actor, const struct ring *ring)
{
    broadcast_trim(actor, ring);
    ring_announce(ring, EVENT_ROOM); /* there can be room although the head has not moved */
}

static uint64_t first_position(const struct ring *ring, bool from_latest)
{
    uint64_t tail = ring_tail(ring);

    return from_latest && tail != 0 ? tail - 1 : tail;
}

enum cause broadcast_subscribe(struct actor *actor, const struct ring *ring, bool from_latest,
                               struct subscriber **subscriber)
{
    for (uint32_t i = 0; i < ring->settings.max_subscribers; i++) {
        struct subscriber *entry = &ring->subscribers[i];

        if (atomic_load(&entry->cursor) != 0)
            continue;
        raise32(&ring->shared->subscriber_end, i + 1);
        if (!cas64(&entry->cursor, 0,
                   cursor_make(actor->client, first_position(ring, from_latest))))
            continue;
        hint_store(&entry->missed, 0);
        /* A trim that did not see the cursor read the tail before now, and stops short of this. */
        atomic_store(&entry->cursor, cursor_make(actor->client, first_position(ring, from_latest)));
        follow_cursor(actor, ring);
        *subscriber = entry;
        return CAUSE_NONE;
    }
    return CAUSE_SUBSCRIBERS_FULL;
}

void broadcast_unsubscribe(struct actor *actor, const struct ring *ring,
                           struct subscriber *subscriber)
{
    atomic_store(&subscriber->cursor, 0);
    follow_cursor(actor, ring);
}

/* Moves a cursor past a message that was dropped, and past any more behind the head. */
static enum cause skip_dropped(const struct ring *ring, struct subscriber *subscriber,
                               uint64_t cursor)
{
    uint64_t position = cursor_position(cursor);
    uint64_t next = max64(position + 1, atomic_load(&ring->shared->head));

    if (position > atomic_load(&ring->shared->tail))
        return CAUSE_DAMAGED;
    if (cas64(&subscriber->cursor, cursor, cursor_make(cursor_client(cursor), next)))
        atomic_fetch_add(&subscriber->missed, next - position);
    return CAUSE_NONE;
}

enum cause broadcast_receive(struct actor *actor, const struct ring *ring,
                             struct subscriber *subscriber, void **address, uint64_t *length)
{
    for (;;) {
        uint64_t cursor = atomic_load(&subscriber->cursor);
        uint64_t position = cursor_position(cursor);
        struct message message;
        enum ring_content content = ring_read(ring, position, &message);

        if (content == RING_NOT_YET)
            return CAUSE_CHANNEL_EMPTY;

        enum cause cause = content == RING_MESSAGE
                               ? hold_acquire(actor, message.pin.ref, OBJECT_BLOCK, address)
                               : CAUSE_STALE_REF;

        if (cause == CAUSE_STALE_REF) {
            cause = skip_dropped(ring, subscriber, cursor);
        } else if (!cause) {
            if (cas64(&subscriber->cursor, cursor, cursor_make(actor->client, position + 1))) {
                *length = message.length;
                follow_cursor(actor, ring);
                return CAUSE_NONE;
            }
            hold_release(actor, message.pin.ref); /* another thread of the subscriber got it */
        }
        if (cause)
            return cause;
    }
}

static uint64_t slowest_position(const struct ring *ring, uint64_t tail)
{
    uint64_t slowest = tail;

    for (uint32_t i = 0, end = subscribers_end(ring); i < end; i++) {
        uint64_t cursor = atomic_load(&ring->subscribers[i].cursor);

        if (cursor != 0)
            slowest = min64(slowest, cursor_position(cursor));
    }
    return slowest;
}

uint64_t broadcast_trim(struct actor *actor, const struct ring *ring)
{
    const struct channel_settings *settings = &ring->settings;
    uint64_t tail = ring_tail(ring);
    uint64_t slowest = slowest_position(ring, tail);
    uint64_t end = min64(slowest, tail - min64(tail, settings->keeps_latest));
    uint64_t head = atomic_load(&ring->shared->head);

    if (settings->policy == POLICY_DROP_OLDEST)
        end = max64(end, tail - min64(tail, settings->capacity));
    for (end = min64(end, head + ring_slot_count(ring)); head < end; head++) {
        if (ring_drop(actor, ring, head) && head >= slowest)
            atomic_fetch_add(&ring->shared->dropped, 1);
        ring_advance_head(ring, head);
    }
    return slowest;
}

void broadcast_recover(struct actor *actor, const struct ring *ring)
{
    for (uint32_t i = 0, end = subscribers_end(ring); i < end; i++)
        if (cursor_client(atomic_load(&ring->subscribers[i].cursor)) == actor->client)
            atomic_store(&ring->subscribers[i].cursor, 0);
    broadcast_trim(actor, ring);
}
