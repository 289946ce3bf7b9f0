/* ring.c has the protocol of sending and receiving, and message.c that of the hold which moves.
 *
 *   channel              who leaves it        commit             recovery
 *   named                a remover            store `removed`
 *   removed, named       whoever opens it     unpublishes it     wakes all who wait
 *   removed, unnamed     its last holder      ends its record    drops its messages again
 */
#include "lib/channel.h"

/* A queue's receiver fetches this many messages ahead, to have them at hand in a stream. */
enum {
    PREFETCH_AHEAD = 2
};

const char *channel_kind_name(uint32_t kind)
{
    return kind == CHANNEL_QUEUE ? "queue" : "broadcast";
}

const char *channel_policy_name(uint32_t policy)
{
    return policy == POLICY_WAIT ? "wait" : policy == POLICY_FAIL ? "fail" : "drop-oldest";
}

static void announce_all(const struct ring *ring)
{
    ring_announce(ring, EVENT_MESSAGE);
    ring_announce(ring, EVENT_ROOM);
}

static bool is_removed(const struct ring *ring)
{
    return atomic_load(&ring->shared->removed) != 0;
}

static void build(void *address, const void *settings)
{
    ((struct channel *)address)->settings = *(const struct channel_settings *)settings;
}

/* Also drops the caller's hold. */
static void finish_removal(struct actor *actor, const struct key *key, const struct ring *ring)
{
    announce_all(ring);
    name_unpublish_ref(actor, key, ring->ref);
    hold_release(actor, ring->ref);
}

enum cause channel_open(struct actor *actor, const struct key *key,
                        const struct channel_settings *settings, struct ring *ring)
{
    for (;;) {
        struct object object;
        enum cause cause =
            settings ? object_open_or_create(actor, key, OBJECT_CHANNEL, ring_size(settings), build,
                                             settings, &object)
                     : object_open(actor, key, OBJECT_CHANNEL, &object);

        if (cause)
            return cause == CAUSE_NO_NAME ? CAUSE_NO_CHANNEL : cause;
        if (!ring_init(ring, actor->heap, &object)) {
            hold_release(actor, object.ref);
            return CAUSE_DAMAGED;
        }
        if (!is_removed(ring))
            return CAUSE_NONE;
        finish_removal(actor, key, ring);
    }
}

enum cause channel_remove(struct actor *actor, const struct key *key)
{
    struct object object;
    struct ring ring;
    enum cause cause = object_open(actor, key, OBJECT_CHANNEL, &object);

    if (cause)
        return cause == CAUSE_NO_NAME ? CAUSE_NO_CHANNEL : cause;
    if (ring_init(&ring, actor->heap, &object)) {
        atomic_store(&ring.shared->removed, 1);
        finish_removal(actor, key, &ring);
    } else {
        /* A damaged channel can be removed too, or its name would be lost for good. */
        name_unpublish_ref(actor, key, object.ref);
        hold_release(actor, object.ref);
    }
    return CAUSE_NONE;
}

static bool fits(const struct ring *ring, uint64_t oldest, uint64_t position)
{
    return ring_distance(oldest, position) < ring->settings.capacity;
}

static bool queue_make_room(struct actor *actor, const struct ring *ring, uint64_t position)
{
    struct message oldest;
    uint64_t head;

    while (!fits(ring, head = atomic_load(&ring->shared->head), position)) {
        if (ring_read(ring, head, &oldest) == RING_MESSAGE) {
            if (ring->settings.policy != POLICY_DROP_OLDEST)
                return false;
            if (hold_unpin(actor, &oldest.pin))
                atomic_fetch_add(&ring->shared->dropped, 1);
        }
        ring_advance_head(ring, head);
    }
    hint_store(&ring->shared->head_seen, head);
    return true;
}

/* After the trim, the head is `capacity` behind at most, and the ring's spare slot is free. */
static bool broadcast_make_room(struct actor *actor, const struct ring *ring, uint64_t position)
{
    uint64_t slowest = broadcast_trim(actor, ring);

    hint_store(&ring->shared->head_seen, atomic_load(&ring->shared->head));
    return ring->settings.policy == POLICY_DROP_OLDEST || fits(ring, slowest, position);
}

/* Senders look at the receivers' cache line only when the head they last saw leaves no room. */
static bool make_room(struct actor *actor, const struct ring *ring, uint64_t position)
{
    if (likely(fits(ring, hint_load(&ring->shared->head_seen), position)))
        return true;
    return (ring_is_broadcast(ring) ? broadcast_make_room : queue_make_room)(actor, ring, position);
}

static enum cause publish(struct actor *actor, const struct ring *ring, const struct block *block,
                          struct message *message)
{
    struct vacancy vacancy;

    do {
        enum cause cause = ring_find_tail(ring, &vacancy);

        if (cause)
            return cause;
        if (!make_room(actor, ring, vacancy.position))
            return CAUSE_CHANNEL_FULL;
    } while (!ring_publish(ring, &vacancy, message, block));
    return CAUSE_NONE;
}

/* Why a send is bound to fail, found out without a write to the block's record. */
static enum cause obstacle(struct actor *actor, const struct ring *ring, const struct block *block,
                           uint64_t length)
{
    if (length > block->size)
        return CAUSE_BAD_LENGTH;
    if (is_removed(ring))
        return CAUSE_CHANNEL_REMOVED;
    if (ring->settings.policy != POLICY_DROP_OLDEST &&
        !make_room(actor, ring, atomic_load(&ring->shared->tail)))
        return CAUSE_CHANNEL_FULL;
    return CAUSE_NONE;
}

/* Whoever receives often replies, with a block like the last that it sent. That block's state
 * shares a cache line with those that the other side has just freed. */
static void prefetch_reply(const struct actor *actor)
{
    const struct bin *bin = actor->reply_bin;

    if (bin && bin->top != bin->bottom) {
        prefetch_to_write(bin->next.state);
        prefetch_to_write(actor->caches[SPACE_BLOCKS].data + bin->next.offset);
    }
}

enum cause channel_send(struct actor *actor, const struct ring *ring, const void *address,
                        uint64_t length)
{
    struct block block;
    struct message message;
    enum cause cause = block_find_address(&actor->heap->spaces[SPACE_BLOCKS], address, &block);

    if (cause)
        return cause;
    if ((cause = obstacle(actor, ring, &block, length)))
        return hold_verify(actor, &block) ? CAUSE_NOT_HELD : cause;
    if ((cause = message_claim(actor, &block, length, &message)))
        return cause;
    if ((cause = publish(actor, ring, &block, &message))) {
        message_withdraw(actor, &block, &message);
        return cause;
    }
    message_hand_over(actor, &message);
    actor->reply_bin =
        block.slot ? &actor->caches[SPACE_BLOCKS].bins[slab_word_class(block.word)] : NULL;
    if (ring_is_broadcast(ring))
        broadcast_trim(actor, ring);
    return CAUSE_NONE;
}

static enum cause queue_receive(struct actor *actor, const struct ring *ring, void **address,
                                uint64_t *length)
{
    for (;;) {
        uint64_t head = atomic_load(&ring->shared->head);
        struct message message;

        if (!ring_prefetch(ring, head))
            return CAUSE_CHANNEL_EMPTY;
        prefetch_reply(actor);
        ring_prefetch(ring, head + PREFETCH_AHEAD);
        if (ring_read(ring, head, &message) == RING_MESSAGE &&
            hold_take_over(actor, &message.pin, address)) {
            ring_advance_head(ring, head);
            *length = message.length;
            return CAUSE_NONE;
        }
        if (ring_distance(head, atomic_load(&ring->shared->tail)) < 0)
            return CAUSE_DAMAGED;
        ring_advance_head(ring, head);
    }
}

/* A receiver may rely on a message's length, so one that is longer than its block is dropped. */
static enum cause vet_length(struct actor *actor, const void *address, uint64_t length)
{
    const struct space *space = &actor->heap->spaces[SPACE_BLOCKS];
    struct block block;

    if (likely(length <= block_room_at(space, address)))
        return CAUSE_NONE;
    if (!block_find_address(space, address, &block))
        hold_drop(actor, &block);
    return CAUSE_DAMAGED;
}

enum cause channel_receive(struct actor *actor, const struct ring *ring,
                           struct subscriber *subscriber, void **address, uint64_t *length)
{
    /* Read first, so that what was sent before the removal is received. */
    bool removed = is_removed(ring);
    enum cause cause = subscriber ? broadcast_receive(actor, ring, subscriber, address, length)
                                  : queue_receive(actor, ring, address, length);

    if (!cause)
        return vet_length(actor, *address, *length);
    return cause == CAUSE_CHANNEL_EMPTY && removed ? CAUSE_CHANNEL_REMOVED : cause;
}

static uint64_t depth_from(const struct ring *ring, uint64_t position)
{
    uint64_t tail = ring_tail(ring);

    return min64(tail - min64(position, tail), ring->settings.capacity);
}

bool channel_count_subscriber(const struct ring *ring, const struct subscriber *subscriber,
                              struct subscriber_counts *counts)
{
    uint64_t cursor = atomic_load(&subscriber->cursor);
    uint64_t position = cursor_position(cursor);
    uint64_t oldest = max64(position, atomic_load(&ring->shared->head));

    *counts = (struct subscriber_counts){
        .client = cursor_client(cursor),
        .position = position,
        .depth = depth_from(ring, oldest),
        .missed = atomic_load(&subscriber->missed) + (oldest - position),
    };
    return cursor != 0;
}

void channel_count(const struct ring *ring, struct channel_counts *counts)
{
    struct subscriber_counts each;

    *counts = (struct channel_counts){
        .sent = ring_tail(ring),
        .dropped = atomic_load(&ring->shared->dropped),
    };
    if (!ring_is_broadcast(ring)) {
        uint64_t head = atomic_load(&ring->shared->head);
        struct message oldest;

        counts->depth = depth_from(ring, head + (ring_read(ring, head, &oldest) == RING_GONE));
    }
    for (uint32_t i = 0, end = subscribers_end(ring); i < end; i++) {
        if (channel_count_subscriber(ring, &ring->subscribers[i], &each)) {
            counts->subscribers++;
            counts->depth = max64(counts->depth, each.depth);
        }
    }
}

void channel_destroy(struct actor *actor, const struct object *object)
{
    struct ring ring;

    if (!ring_init(&ring, actor->heap, object))
        return;

    uint64_t head = atomic_load(&ring.shared->head);

    for (uint32_t i = 0; i < ring_slot_count(&ring); i++)
        ring_drop(actor, &ring, head + i);
}

void channel_recover(struct actor *actor, uint64_t ref)
{
    const struct heap *heap = actor->heap;
    struct block block;
    struct ring ring;

    if (place_object(atomic_load(&heap->records[ref_record(ref)].place)) != OBJECT_CHANNEL ||
        hold_block(heap, ref_record(ref), &block) || hold_verify(actor, &block) ||
        !ring_peek(&ring, heap, ref))
        return;
    if (ring_is_broadcast(&ring))
        broadcast_recover(actor, &ring);
    announce_all(&ring);
}
