/* Keeping the notes in step with holds that come and go other than by allocating and freeing. */
#include "client/debug/access.h"
#include "client/debug/misuse.h"

static void note_gain(struct debug *debug, struct actor *actor, struct holding *holding,
                      enum deed deed)
{
    struct note *note = holding->note;

    if (note) {
        /* Whoever passed it on may have used all of it. */
        access_expose(debug, holding);
        note->holds++;
        return;
    }
    note = holding->note =
        holding_note(debug, &holding->block, hold_ref(actor->heap, &holding->block));
    if (!note)
        return;
    note->holds = 1;
    note->gained = moment_now(debug);
    note->gained_by = (uint8_t)deed;
    access_admit(debug, holding, false);
    note_set_state(note, NOTE_HELD);
}

void debug_gain(struct actor *actor, const void *address, enum deed deed)
{
    struct debug *debug = debug_lock(actor);
    struct holding holding;

    if (!debug)
        return;
    /* A pool's object gets no note, because shmheap_pool_put() would not end it. */
    if (!holding_find(debug, actor, address, &holding) && !page_is_pooled(holding.block.word))
        note_gain(debug, actor, &holding, deed);
    debug_unlock(debug);
}

/* Fails only for a block in quarantine. The ordinary call says what else is wrong. */
static enum cause find_to_pass(struct debug *debug, struct actor *actor, const void *address,
                               struct holding *holding)
{
    enum cause cause = holding_find(debug, actor, address, holding);

    if (!holding->note)
        return CAUSE_NONE;
    if (cause)
        misuse_call_after_free(debug, holding->note);
    else
        misuse_check_red_zone(debug, holding);
    return cause;
}

/* The note must have the ref before anyone else can have the block. */
static enum cause share(struct actor *actor, struct holding *holding)
{
    enum cause cause = hold_share(actor, &holding->block, OBJECT_BLOCK, &holding->note->ref);

    if (!cause)
        access_share(holding);
    return cause;
}

enum cause debug_share(struct actor *actor, const void *address, uint64_t length)
{
    struct debug *debug = debug_lock(actor);
    struct holding holding;

    if (!debug)
        return CAUSE_NONE;

    enum cause cause = find_to_pass(debug, actor, address, &holding);

    if (!cause && holding.note && holding.note->ref == 0 && length <= holding.block.size)
        cause = share(actor, &holding);
    debug_unlock(debug);
    return cause;
}

/* The note changes first, since the block may be freed and reused before the call returns. */
static enum cause lend(struct debug *debug, struct actor *actor, struct holding *holding,
                       struct loan *loan)
{
    struct note *note = holding->note;
    enum cause cause;

    loan->was_private = note->ref == 0;
    if (loan->deed == DEED_LINKED && !loan->was_private)
        return CAUSE_NONE; /* the arena will refuse it */
    if (loan->deed == DEED_SENT && (cause = share(actor, holding)))
        return cause;
    loan->note = note;
    loan->is_last = --note->holds == 0;
    if (loan->is_last) {
        note->dropped = moment_now(debug);
        note->dropped_by = (uint8_t)loan->deed;
        access_dismiss(debug, holding);
        note_set_state(note, NOTE_LENT);
    }
    return CAUSE_NONE;
}

enum cause debug_lend(struct actor *actor, const void *address, enum deed deed, struct loan *loan)
{
    struct debug *debug = debug_lock(actor);
    struct holding holding;

    *loan = (struct loan){.address = address, .deed = deed};
    if (!debug)
        return CAUSE_NONE;

    enum cause cause = find_to_pass(debug, actor, address, &holding);

    if (!cause && holding.note)
        cause = lend(debug, actor, &holding, loan);
    debug_unlock(debug);
    return cause;
}

/* False if the block has gone after all, as it can when an arena is reset during a link. */
static bool take_back(struct debug *debug, struct actor *actor, const struct loan *loan)
{
    struct holding holding = {.note = loan->note};
    struct note *note = loan->note;

    /* As after any failed send, a block that was private becomes so again. */
    if (loan->was_private && note->ref != 0) {
        hold_unshare(actor, note->ref);
        note->ref = 0;
    }
    if (block_find_address(debug->space, loan->address, &holding.block) ||
        hold_verify(actor, &holding.block))
        return false;
    note->holds = 1;
    note->dropped_by = DEED_NONE;
    access_admit(debug, &holding, false);
    if (loan->was_private)
        access_arm(debug, &holding);
    note_set_state(note, NOTE_HELD);
    return true;
}

void debug_settle(struct actor *actor, const struct loan *loan, bool passed)
{
    if (!loan->note)
        return;
    if (!loan->is_last) {
        if (!passed)
            debug_gain(actor, loan->address, DEED_ACQUIRED);
        return;
    }

    struct debug *debug = debug_lock(actor);

    if (passed || !take_back(debug, actor, loan))
        note_set_state(loan->note, NOTE_DROPPED);
    debug_unlock(debug);
}
