/* A message is the first cell of a record, whose note then has its length and its sender. The
 * record is the block's own or, when that cell is taken, an extension, so one block can be any
 * number of messages at once.
 *
 *   cell                     who leaves it              commit            recovery
 *   HELD(c) once, or EMPTY   c, sending                 CAS to blank(c)
 *   blank(c)                 c, having set the note     store a label     drops it
 *   label, not in its slot   c, winning the slot        CAS on the slot   drops it
 *                            c, losing it               store a label
 *                            c, giving up               CAS to HELD, EMPTY
 *   label, in its slot       a receiver r               CAS to HELD(r)    leaves it
 *                            whoever drops it           CAS to EMPTY
 *
 * A label is a channel and a position. The sender owns the cell before it sees that position
 * vacant, so a cell that a slot refers to never gets that slot's label again, and a late CAS on it
 * fails. The seat names the block from before the claim until the message is published or
 * withdrawn.
 */
#include "lib/message.h"

#include "lib/ring.h"

enum {
    LENGTH_BITS = 41
};

static uint64_t note_make(uint32_t sender, uint64_t length)
{
    return (uint64_t)sender << LENGTH_BITS | length;
}

static uint32_t note_sender(uint64_t note)
{
    return (uint32_t)bit_field(note, LENGTH_BITS, 12);
}

static uint64_t note_length(uint64_t note)
{
    return bit_field(note, 0, LENGTH_BITS);
}

enum cause message_claim(struct actor *actor, const struct block *block, uint64_t length,
                         struct message *message)
{
    struct record *records = actor->heap->records;
    struct block shared = *block;
    struct pin *pin = &message->pin;
    enum cause cause = hold_share(actor, &shared, OBJECT_BLOCK, &pin->ref);

    if (cause)
        return cause;
    pin->value = cell_blank(actor->client);
    pin->cell = cell_id_make(ref_record(pin->ref), 0);
    message->length = length;
    owner_store(&actor->seat->sending, pin->ref);
    message->borrowed = hold_lend(actor, pin);
    if (!message->borrowed && (cause = hold_pin(actor, CHAIN_HOLDERS, pin))) {
        owner_store(&actor->seat->sending, 0);
        return cause;
    }
    owner_store(&records[message_record(message)].note, note_make(actor->client, length));
    return CAUSE_NONE;
}

void message_hand_over(struct actor *actor, const struct message *message)
{
    owner_store(&actor->seat->sending, 0);
    if (!message->borrowed)
        hold_release(actor, message->pin.ref);
}

void message_withdraw(struct actor *actor, const struct block *block, const struct message *message)
{
    void *address;

    if (message->borrowed)
        hold_take_over(actor, &message->pin, &address);
    else
        hold_unpin(actor, &message->pin);
    owner_store(&actor->seat->sending, 0);

    /* A block that was private becomes so again, or a failed send would keep it from being resized.
     */
    if (message->borrowed && block->state == state_make(TAG_HELD, actor->client))
        hold_unshare(actor, message->pin.ref);
}

bool message_read(const struct heap *heap, uint32_t record, uint64_t label, struct message *message)
{
    const struct record *carrier = record_of(heap, record);

    if (!carrier || atomic_load(&carrier->cells[0]) != label)
        return false;

    uint64_t header = atomic_load(&carrier->header);
    uint64_t ref = header_kind(header) == RECORD_EXTENSION
                       ? atomic_load(&carrier->place)
                       : ref_make(generation_of(header), record);

    message->pin = (struct pin){ref, label, cell_id_make(record, 0)};
    message->length = note_length(atomic_load(&carrier->note));
    return record_of(heap, ref) && atomic_load(&carrier->cells[0]) == label;
}

/* The cell and its sender are read again after the ring. If they are still the dead client's, they
 * were so all along, and the slot has not merely moved on from a message that was received. */
static bool is_abandoned(const struct actor *actor, uint32_t index, uint64_t cell)
{
    const struct record *record = &actor->heap->records[index];

    return cell == cell_blank(actor->client) ||
           (cell_kind(cell) == CELL_QUEUED &&
            ring_verdict(actor->heap, index, cell) == RING_LACKS &&
            atomic_load(&record->cells[0]) == cell &&
            note_sender(atomic_load(&record->note)) == actor->client);
}

void message_recover(struct actor *actor, struct seat *seat)
{
    const struct heap *heap = actor->heap;
    uint64_t ref = atomic_load(&seat->sending);
    struct cell_walk walk = chain_walk(heap, ref, CHAIN_HOLDERS);

    for (bool more = record_is_open(heap, ref); more; more = chain_advance(&walk)) {
        struct pin pin = {ref, atomic_load(&heap->records[walk.record].cells[0]),
                          cell_id_make(walk.record, 0)};

        /* Asked last: if the block has gone meanwhile, the record may be another block's by now. */
        if (is_abandoned(actor, walk.record, pin.value) && record_is_open(heap, ref))
            hold_unpin(actor, &pin);
    }
    owner_store(&seat->sending, 0);
    record_drop_spare(actor);
}
