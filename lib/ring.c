/* Positions count messages from 0. A position's slot is filled once in each lap, whole, by one CAS,
 * and is never emptied: a message is gone when its cell no longer has its label (message.c).
 *
 *   position       who leaves it               commit            recovery
 *   not yet        a sender                    CAS on the slot   drops an unpublished message
 *   message        a receiver, or a dropper    CAS on the cell
 *   gone
 *
 * The tail and the head follow those commits, one step behind at most. Whoever finds one behind
 * moves it on, so nobody waits for a process that stopped or died after its commit. That goes for
 * the wake-up too: neither end moves until the commit has been announced. Otherwise a sender could
 * sleep on a full ring whose receivers sleep too, all waiting for one that stopped.
 */
#include "lib/ring.h"

enum {
    LAP_BITS = 36
};

static uint64_t slot_make(uint64_t lap, uint32_t record)
{
    return ref_make(lap, record);
}

static uint32_t slot_record(uint64_t word)
{
    return ref_record(word);
}

static bool slot_is_of_lap(uint64_t word, uint64_t lap)
{
    return ref_generation(word) == bit_field(lap, 0, LAP_BITS);
}

/* From 1, so that a ring of zeroes is empty. */
static uint64_t lap_of(const struct ring *ring, uint64_t position)
{
    return (position >> ring->slot_shift) + 1;
}

static struct ring_slot *slot_at(const struct ring *ring, uint64_t position)
{
    return &ring->shared->slots[position & (ring_slot_count(ring) - 1)];
}

/* In a heap too large for 32 bits, the wrong line is fetched, which does no harm. */
static uint64_t hint_make(const struct heap *heap, const struct block *block)
{
    const void *state = block->slot ? (void *)block->slot : &block->space->pages[block->page];

    return heap_offset_of(heap, state) / CACHE_LINE << 32 |
           (uint32_t)(heap_offset_of(heap, block_address(block)) / CACHE_LINE);
}

static const void *hint_line(const struct heap *heap, uint64_t hint, unsigned shift)
{
    return (const void *)((uintptr_t)heap->header +
                          (uintptr_t)bit_field(hint, shift, 32) * CACHE_LINE);
}

bool ring_settings_are_valid(const struct channel_settings *settings)
{
    bool broadcast = settings->kind == CHANNEL_BROADCAST;

    return settings->kind <= CHANNEL_BROADCAST && settings->policy >= POLICY_WAIT &&
           settings->policy <= POLICY_DROP_OLDEST && settings->capacity != 0 &&
           settings->capacity <= CHANNEL_CAPACITY_MAX &&
           settings->max_subscribers <= CHANNEL_SUBSCRIBERS_MAX &&
           (settings->max_subscribers != 0) == broadcast && settings->keeps_latest <= broadcast;
}

/* A broadcast has a slot to spare, so that it can take a message before it lets the oldest go. */
static uint32_t slot_shift_for(const struct channel_settings *settings)
{
    uint32_t needed = settings->capacity + (settings->kind == CHANNEL_BROADCAST);
    uint32_t shift = 0;

    while ((UINT32_C(1) << shift) < max32(needed, CACHE_LINE / sizeof(struct ring_slot)))
        shift++;
    return shift;
}

uint64_t ring_size(const struct channel_settings *settings)
{
    return sizeof(struct channel) + (sizeof(struct ring_slot) << slot_shift_for(settings)) +
           settings->max_subscribers * sizeof(struct subscriber);
}

bool ring_init(struct ring *ring, const struct heap *heap, const struct object *object)
{
    struct channel *shared = object->address;

    if (object->size < sizeof(*shared) || heap_offset_of(heap, shared) % CACHE_LINE != 0)
        return false;
    *ring = (struct ring){.heap = heap, .shared = shared, .ref = object->ref};
    ring->settings = *(volatile struct channel_settings *)&shared->settings;
    if (!ring_settings_are_valid(&ring->settings) || ring_size(&ring->settings) > object->size)
        return false;
    ring->slot_shift = slot_shift_for(&ring->settings);
    ring->subscribers = (struct subscriber *)(void *)(shared->slots + ring_slot_count(ring));
    return true;
}

bool ring_peek(struct ring *ring, const struct heap *heap, uint64_t ref)
{
    struct object object;

    return object_peek(heap, ref, OBJECT_CHANNEL, &object) && ring_init(ring, heap, &object);
}

uint64_t ring_tail(const struct ring *ring)
{
    uint64_t tail = atomic_load(&ring->shared->tail);

    return tail + !slot_is_of_lap(atomic_load(&slot_at(ring, tail)->word), lap_of(ring, tail) - 1);
}

static void advance_tail(const struct ring *ring, uint64_t position)
{
    ring_announce(ring, EVENT_MESSAGE);
    cas64(&ring->shared->tail, position, position + 1);
}

enum cause ring_find_tail(const struct ring *ring, struct vacancy *vacancy)
{
    for (;;) {
        uint64_t tail = atomic_load(&ring->shared->tail);

        prefetch_to_write(slot_at(ring, tail)); /* a receiver that polls has the line */

        uint64_t word = atomic_load(&slot_at(ring, tail)->word);

        if (likely(slot_is_of_lap(word, lap_of(ring, tail) - 1))) {
            *vacancy = (struct vacancy){tail, word};
            return CAUSE_NONE;
        }
        if (slot_is_of_lap(word, lap_of(ring, tail)))
            advance_tail(ring, tail);
        else if (atomic_load(&ring->shared->tail) == tail)
            return CAUSE_DAMAGED;
    }
}

bool ring_publish(const struct ring *ring, const struct vacancy *vacancy, struct message *message,
                  const struct block *block)
{
    uint64_t position = vacancy->position;
    struct ring_slot *slot = slot_at(ring, position);

    message_label(ring->heap, message, cell_queued(ref_record(ring->ref), position));
    hint_store(&slot->hint, hint_make(ring->heap, block));
    if (!cas64(&slot->word, vacancy->word,
               slot_make(lap_of(ring, position), message_record(message))))
        return false;
    advance_tail(ring, position);
    return true;
}

enum ring_content ring_read(const struct ring *ring, uint64_t position, struct message *message)
{
    uint64_t word = atomic_load(&slot_at(ring, position)->word);

    if (slot_is_of_lap(word, lap_of(ring, position) - 1))
        return RING_NOT_YET;
    return slot_is_of_lap(word, lap_of(ring, position)) &&
                   message_read(ring->heap, slot_record(word),
                                cell_queued(ref_record(ring->ref), position), message)
               ? RING_MESSAGE
               : RING_GONE;
}

/* Freeing a run also writes its bit in `heads`. A run is known by its state being a page word. */
static void prefetch_run(const struct space *space, const void *block, const void *state)
{
    uint32_t page = page_of((uintptr_t)block - (uintptr_t)space->data);

    if (page < space->page_limit && (uintptr_t)&space->pages[page] - (uintptr_t)state < CACHE_LINE)
        prefetch_to_write(&space->heads[page / 64]);
}

bool ring_prefetch(const struct ring *ring, uint64_t position)
{
    struct ring_slot *slot = slot_at(ring, position);
    uint64_t word = atomic_load(&slot->word);
    uint64_t hint = hint_load(&slot->hint);

    if (slot_is_of_lap(word, lap_of(ring, position) - 1))
        return false;
    prefetch_to_write(&ring->heap->records[min32(slot_record(word), ring->heap->shape.records)]);
    __builtin_prefetch(hint_line(ring->heap, hint, 0));
    prefetch_to_write(hint_line(ring->heap, hint, 32));
    prefetch_run(&ring->heap->spaces[SPACE_BLOCKS], hint_line(ring->heap, hint, 0),
                 hint_line(ring->heap, hint, 32));
    return true;
}

bool ring_drop(struct actor *actor, const struct ring *ring, uint64_t position)
{
    struct message message;

    return ring_read(ring, position, &message) == RING_MESSAGE && hold_unpin(actor, &message.pin);
}

bool ring_laps_are_sound(const struct ring *ring)
{
    uint64_t first = atomic_load(&ring->shared->tail);

    for (uint64_t position = first; position - first < ring_slot_count(ring); position++) {
        uint64_t word = atomic_load(&slot_at(ring, position)->word);
        uint64_t tail = atomic_load(&ring->shared->tail);

        /* A slot that the tail has passed meanwhile may be of any later lap. */
        if (position >= tail && !slot_is_of_lap(word, lap_of(ring, position) - 1) &&
            !(position == tail && slot_is_of_lap(word, lap_of(ring, position))))
            return false;
    }
    return true;
}

enum ring_verdict ring_verdict(const struct heap *heap, uint32_t record, uint64_t label)
{
    uint32_t index = cell_channel(label);
    const struct record *channel = record_of(heap, index);
    struct ring ring;

    if (!channel ||
        !ring_peek(&ring, heap, ref_make(generation_of(atomic_load(&channel->header)), index)))
        return RING_UNKNOWN;

    /* A label has only the low bits of its position, and so of its lap. */
    uint64_t word = atomic_load(&slot_at(&ring, cell_position(label))->word);
    uint64_t laps_apart = ref_generation(word) - lap_of(&ring, cell_position(label));
    bool refers = slot_record(word) == record && cell_position(laps_apart << ring.slot_shift) == 0;

    return !record_is_open(heap, ring.ref) ? RING_UNKNOWN : refers ? RING_REFERS : RING_LACKS;
}
