/* From a block to its notes. */
#include "client/debug/session.h"

#include <unistd.h>

#include "client/debug/report.h"

enum cause holding_find(struct debug *debug, const struct actor *actor, const void *address,
                        struct holding *holding)
{
    struct block *block = &holding->block;
    enum cause cause = block_find_address(debug->space, address, block);

    holding->note = NULL;
    if (cause || (cause = hold_verify(actor, block)))
        return cause;

    uint64_t ref = hold_ref(actor->heap, block);
    struct note_walk walk = note_walk(&debug->ledger, block->offset);

    while ((holding->note = note_next(&walk))) {
        if (note_session(holding->note) != debug->session)
            continue;
        if (note_state(holding->note) == NOTE_QUARANTINED)
            return CAUSE_NOT_ALLOCATED;
        if (note_state(holding->note) == NOTE_HELD && holding->note->ref == ref)
            break;
    }
    return CAUSE_NONE;
}

bool origin_find(const struct ledger *ledger, uint64_t offset, uint64_t ref, struct note *origin)
{
    struct note_walk walk = note_walk(ledger, offset);

    for (const struct note *note; ref != 0 && (note = note_next(&walk));)
        if (note_copy(note, origin) && origin->ref == ref && origin->gained_by == DEED_ALLOCATED)
            return true;
    return false;
}

struct note *holding_note(struct debug *debug, const struct block *block, uint64_t ref)
{
    struct note origin;
    bool known = origin_find(&debug->ledger, block->offset, ref, &origin);
    struct note *note = note_claim(&debug->ledger, debug->session, block->offset, ref);

    if (!note) {
        if (debug->counts.unchecked_blocks++ == 0) {
            report_line(debug, "shmheap: the heap has no room for more debug notes, so some "
                               "blocks go unchecked; use a larger heap");
            report_flush(debug);
        }
        return NULL;
    }
    note->size = block->size;
    if (known && origin.size <= block->size) {
        note->size = origin.size;
        note->alignment_shift = origin.alignment_shift;
        note->flags = NOTE_EXACT;
    }
    return note;
}

struct moment moment_now(struct debug *debug)
{
    struct stack stack;

    stack_capture(&stack, (uint32_t)debug->settings.depth);
    return (struct moment){stack_intern(&stack, &debug->ledger), (uint32_t)getpid(), stack.thread,
                           atomic_fetch_add(&debug->ledger.header->clock, 1)};
}
