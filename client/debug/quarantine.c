#include "client/debug/quarantine.h"

#include <errno.h>

#include "client/debug/access.h"
#include "client/debug/misuse.h"
#include "lib/usdt.h"

enum {
    NOTES_SHARE = 8 /* the quarantine takes at most an eighth of the ledger's notes */
};

static uint64_t release_oldest(struct debug *debug, struct actor *actor)
{
    struct quarantine *quarantine = &debug->quarantine;
    struct holding holding = {.note = note_numbered(&debug->ledger, quarantine->oldest)};

    /* After a stray write to the ledger, what is left stays until the client's sweep. */
    if (!holding.note || note_state(holding.note) != NOTE_QUARANTINED ||
        note_session(holding.note) != debug->session) {
        *quarantine = (struct quarantine){0};
        return 0;
    }

    bool found = !block_find(debug->space, note_offset(holding.note), &holding.block) &&
                 block_is_private_to(&holding.block, actor);
    uint64_t size = found ? min64(holding.block.size, quarantine->bytes) : 0;
    uint64_t written = found ? access_exhume(debug, &holding) : UNTOUCHED;

    if (written != UNTOUCHED)
        misuse_write_after_free(debug, holding.note, written);
    quarantine->oldest = holding.note->younger;
    quarantine->bytes -= size;
    if (--quarantine->blocks == 0)
        *quarantine = (struct quarantine){0};
    note_set_state(holding.note, NOTE_DROPPED);
    if (found)
        hold_drop(actor, &holding.block);
    return size;
}

bool quarantine_shrink(struct debug *debug, struct actor *actor, uint64_t bytes)
{
    bool any = debug->quarantine.blocks != 0;

    for (uint64_t released = 0; released < bytes && debug->quarantine.blocks != 0;)
        released += release_oldest(debug, actor);
    return any;
}

void quarantine_add(struct debug *debug, struct actor *actor, const struct holding *holding)
{
    struct quarantine *quarantine = &debug->quarantine;
    struct note *note = holding->note;
    uint32_t number = (uint32_t)(note - debug->ledger.notes) + 1;

    if (holding->block.size > debug->settings.quarantine) {
        access_scribble(&holding->block);
        note_set_state(note, NOTE_DROPPED);
        hold_drop(actor, &holding->block);
        return;
    }
    while (quarantine->bytes + holding->block.size > debug->settings.quarantine ||
           quarantine->blocks >= debug->ledger.note_limit / NOTES_SHARE)
        release_oldest(debug, actor);
    /* Or a tracer would take it for a leak. */
    USDT(free, actor->heap->id, holding->block.offset);
    access_bury(debug, holding);
    note->younger = 0;
    note_set_state(note, NOTE_QUARANTINED);
    if (quarantine->youngest == 0)
        quarantine->oldest = number;
    else
        debug->ledger.notes[quarantine->youngest - 1].younger = number;
    quarantine->youngest = number;
    quarantine->blocks++;
    quarantine->bytes += holding->block.size;
}

/* Carries over how this session came by the block, from the note that its last hold left. */
static struct note *note_for_last_drop(struct debug *debug, const struct block *block, uint64_t ref)
{
    struct note_walk walk = note_walk(&debug->ledger, block->offset);
    struct moment now = moment_now(debug);
    struct moment gained = now;
    uint8_t gained_by = DEED_NONE;
    struct note *note, copy;

    /* A copy, because any session may take a note that is DROPPED. */
    while ((note = note_next(&walk))) {
        if (note_copy(note, &copy) && note_session(&copy) == debug->session && copy.ref == ref &&
            copy.gained_by != DEED_ALLOCATED) {
            gained = copy.gained;
            gained_by = copy.gained_by;
        }
    }
    if ((note = holding_note(debug, block, ref))) {
        note->gained = gained;
        note->gained_by = gained_by;
        note->dropped = now;
        note->dropped_by = DEED_FREED;
    }
    return note;
}

bool quarantine_keep(struct actor *actor, struct block *block, uint64_t ref)
{
    int saved = errno;

    /* The others belong to a pool or an arena, which reuse their memory in their own ways. */
    if (block->slot ? !slab_is_common(block->word) : page_is_pooled(block->word))
        return false;

    struct debug *debug = debug_of(actor);

    pthread_mutex_lock(&debug->mutex);

    struct note *note = debug->session != 0 ? note_for_last_drop(debug, block, ref) : NULL;
    bool kept = note && hold_salvage(actor, block);

    if (kept)
        quarantine_add(debug, actor, &(struct holding){*block, note});
    else if (note)
        note_set_state(note, NOTE_DROPPED);
    pthread_mutex_unlock(&debug->mutex);
    errno = saved;
    return kept;
}

bool quarantine_could_cure(enum cause cause)
{
    return cause != CAUSE_TOO_LARGE && (cause_errno(cause) == ENOMEM || cause == CAUSE_QUOTA);
}

bool debug_relieve(struct actor *actor, enum cause cause)
{
    struct debug *debug =
        debug_of(actor) && quarantine_could_cure(cause) ? debug_lock(actor) : NULL;

    if (!debug)
        return false;

    bool relieved = quarantine_shrink(debug, actor, debug->quarantine.bytes / 2 + 1);

    debug_unlock(debug);
    return relieved;
}

void debug_discount(struct debug *debug, struct shmheap_stats *stats)
{
    debug_renew(debug);
    pthread_mutex_lock(&debug->mutex);

    uint64_t bytes = min64(debug->quarantine.bytes, stats->used_bytes);

    stats->used_blocks -= min64(debug->quarantine.blocks, stats->used_blocks);
    stats->used_bytes -= bytes;
    stats->free_bytes += bytes;
    pthread_mutex_unlock(&debug->mutex);
}
