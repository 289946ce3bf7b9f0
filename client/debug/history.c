#include "client/debug/history.h"

#include <string.h>

static uint32_t time_of(const struct note *note)
{
    return note->dropped_by != DEED_NONE ? note->dropped.time : note->gained.time;
}

/* Keeps the later of two notes in `latest`, which has none yet unless *found. The clock wraps. */
static void keep_later(struct note *latest, bool *found, const struct note *note)
{
    if (!*found || (int32_t)(time_of(note) - time_of(latest)) > 0)
        memcpy(latest, note, sizeof(*note));
    *found = true;
}

void history_read(const struct debug *debug, uint64_t offset, struct history *history)
{
    struct note_walk walk = note_walk(&debug->ledger, offset);
    struct note_walk again = walk;
    struct note latest = {0}, others = {0}, copy;
    bool known = false, others_freed = false;

    for (const struct note *note; (note = note_next(&walk));)
        if (note_copy(note, &copy))
            keep_later(&latest, &known, &copy);
    for (const struct note *note; known && (note = note_next(&again));) {
        if (!note_copy(note, &copy) || copy.ref != latest.ref ||
            (copy.ref == 0 && time_of(&copy) != time_of(&latest)))
            continue;
        if (note_session(&copy) != debug->session) {
            if (copy.dropped_by == DEED_FREED)
                keep_later(&others, &others_freed, &copy);
        } else if (copy.dropped_by == DEED_FREED) {
            keep_later(&history->freed, &history->was_freed, &copy);
        } else if (copy.dropped_by != DEED_NONE) {
            keep_later(&history->passed, &history->was_passed, &copy);
        }
    }
    if (others_freed && !history->was_freed && !record_is_open(debug->ledger.heap, latest.ref))
        keep_later(&history->freed, &history->was_freed, &others);
}

uint64_t history_distance(const struct note *note, uint64_t offset)
{
    uint64_t start = note_offset(note);

    if (offset < start)
        return start - offset;
    return offset - start - min64(offset - start, note->size);
}

static bool is_current(const struct ledger *ledger, const struct note *note)
{
    if (note->ref != 0 && note_state(note) != NOTE_QUARANTINED)
        return record_is_open(ledger->heap, note->ref);
    return note_state(note) != NOTE_DROPPED &&
           session_state(ledger, note_session(note)) == SESSION_RUNNING;
}

bool history_find_nearest(const struct debug *debug, uint64_t offset, struct note *nearest)
{
    uint64_t least = UINT64_MAX;
    const struct note *note;
    struct note copy;

    for (uint32_t number = 1; (note = note_numbered(&debug->ledger, number)); number++) {
        if (!note_copy(note, &copy))
            continue;

        /* The end of one block can be the start of the next, which then is the nearer. */
        uint64_t distance =
            2 * history_distance(&copy, offset) + (offset == note_offset(&copy) + copy.size);

        if (distance < least && is_current(&debug->ledger, &copy)) {
            least = distance;
            memcpy(nearest, &copy, sizeof(copy));
        }
    }
    return least != UINT64_MAX;
}
