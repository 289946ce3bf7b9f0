/* The check of channels, and of the holds that they have on their messages. */
#include "lib/audit.h"
#include "lib/broadcast.h"

static bool seat_is_sending(const struct seat *seat, const void *ref)
{
    return atomic_load(&seat->sending) == *(const uint64_t *)ref;
}

static bool overruns_its_block(const struct heap *heap, uint64_t ref, uint32_t record,
                               uint64_t cell)
{
    struct message message;
    struct block block;

    return message_read(heap, record, cell, &message) &&
           !hold_block(heap, ref_record(ref), &block) && message.length > block.size;
}

bool audit_message_is_sound(const struct heap *heap, uint64_t ref, uint32_t record, uint64_t cell)
{
    const struct record *channel = record_of(heap, cell_channel(cell));

    if (overruns_its_block(heap, ref, record, cell))
        return false;
    /* The usual case; then in the order that a message goes, from a seat to a ring to its end. */
    return ring_verdict(heap, record, cell) == RING_REFERS ||
           audit_any_seat(heap, seat_is_sending, &ref) ||
           ring_verdict(heap, record, cell) == RING_REFERS ||
           (channel && header_kind(atomic_load(&channel->header)) == RECORD_DEAD);
}

/* Both only grow, so each is compared with a later reading of the other. */
static bool ends_are_sound(const struct ring *ring)
{
    uint64_t head_seen = atomic_load(&ring->shared->head_seen);
    uint64_t head = atomic_load(&ring->shared->head);
    uint64_t tail = atomic_load(&ring->shared->tail);

    return head_seen <= head && head <= tail + 1 &&
           ring_distance(atomic_load(&ring->shared->head), tail) <= ring_slot_count(ring);
}

static bool subscribers_are_sound(const struct ring *ring)
{
    for (uint32_t i = 0; i < ring->settings.max_subscribers; i++) {
        uint64_t cursor = atomic_load(&ring->subscribers[i].cursor);

        if (cursor != 0 &&
            (i >= subscribers_end(ring) ||
             cursor_position(cursor) > atomic_load(&ring->shared->tail) + 1 ||
             !audit_client_covers(ring->heap, cursor_client(cursor), FOOTPRINT_RECORDS,
                                  ref_record(ring->ref))) &&
            atomic_load(&ring->subscribers[i].cursor) == cursor)
            return false;
    }
    return true;
}

bool audit_channel_is_sound(const struct heap *heap, uint64_t ref)
{
    struct ring ring;

    return ring_peek(&ring, heap, ref) && ends_are_sound(&ring) && ring_laps_are_sound(&ring) &&
           subscribers_are_sound(&ring);
}
