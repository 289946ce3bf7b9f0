#include "client/debug/misuse.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "client/debug/access.h"
#include "client/debug/history.h"
#include "client/debug/report.h"

struct block_text {
    char text[64];
};

static struct block_text describe_block(const void *address, uint64_t size)
{
    struct block_text result;

    snprintf(result.text, sizeof(result.text), "%p, a block of %" PRIu64 " byte%s", address, size,
             size == 1 ? "" : "s");
    return result;
}

static struct block_text describe(const struct debug *debug, const struct note *note)
{
    return describe_block(debug->blocks + note_offset(note), note->size);
}

/* The allocation; failing that, how the note's session came by the block. The note may be NULL. */
static void tell_origin(struct debug *debug, const struct note *note)
{
    struct note origin;

    if (note && origin_find(&debug->ledger, note_offset(note), note->ref, &origin))
        note = &origin;
    if (!note || note->gained_by != DEED_ALLOCATED)
        report_line(debug, "  its allocation was not recorded");
    if (note && note->gained_by != DEED_NONE)
        report_moment(debug, deed_text(note->gained_by), &note->gained);
}

static void tell_drop(struct debug *debug, const struct note *note)
{
    if (note->dropped_by != DEED_NONE && note->dropped_by != DEED_CLOSED)
        report_moment(debug, deed_text(note->dropped_by), &note->dropped);
}

static void tell_life(struct debug *debug, const struct note *note)
{
    tell_origin(debug, note);
    tell_drop(debug, note);
}

static void finish_here(struct debug *debug, const char *label)
{
    report_here(debug, label);
    report_finish(debug);
}

static void tell_nearest(struct debug *debug, uint64_t offset, const struct note *note)
{
    uint64_t start = note_offset(note);
    uint64_t distance = history_distance(note, offset);
    const char *where = offset < start ? "before" : "past the end of";

    if (offset == start) {
        report_line(debug, "  it is %s", describe(debug, note).text);
    } else {
        if (offset > start && offset - start < note->size) {
            where = "inside";
            distance = offset - start;
        }
        report_line(debug, "  it is %" PRIu64 " byte%s %s %s", distance, distance == 1 ? "" : "s",
                    where, describe(debug, note).text);
    }
    tell_life(debug, note);
}

void misuse_bad_free(struct debug *debug, const void *address, enum cause cause)
{
    uint64_t offset = (uintptr_t)address - (uintptr_t)debug->blocks;
    struct history history = {0};
    struct note nearest;

    if (cause == CAUSE_NOT_ALLOCATED || cause == CAUSE_NOT_HELD)
        history_read(debug, offset, &history);
    if (history.was_freed) {
        report_line(debug, "shmheap: double free of %s", describe(debug, &history.freed).text);
        tell_origin(debug, &history.freed);
        if (history.was_passed)
            tell_drop(debug, &history.passed);
        tell_drop(debug, &history.freed);
        finish_here(debug, "freed again");
        return;
    }
    report_line(debug, "shmheap: invalid free of %p: %s", address, cause_text(cause));
    if (history.was_passed)
        tell_nearest(debug, offset, &history.passed);
    else if (cause != CAUSE_OUTSIDE_HEAP && history_find_nearest(debug, offset, &nearest))
        tell_nearest(debug, offset, &nearest);
    finish_here(debug, "wrongly freed");
}

static struct block_text describe_holding(const struct holding *holding)
{
    return describe_block(block_address(&holding->block),
                          holding->note ? holding->note->size : holding->block.size);
}

void misuse_wrong_size(struct debug *debug, const struct holding *holding, uint64_t size)
{
    report_line(debug, "shmheap: wrong size in a free of %s: %" PRIu64 " was given",
                describe_holding(holding).text, size);
    tell_origin(debug, holding->note);
    finish_here(debug, "freed");
}

void misuse_wrong_alignment(struct debug *debug, const struct holding *holding, uint64_t alignment)
{
    const struct note *note = holding->note;
    char asked[48] = "";

    if (note && (note->flags & NOTE_EXACT))
        snprintf(asked, sizeof(asked), ", not %" PRIu64, note_alignment(note));
    report_line(debug, "shmheap: wrong alignment in a free of %s: %" PRIu64 " was given%s",
                describe_holding(holding).text, alignment, asked);
    tell_origin(debug, note);
    finish_here(debug, "freed");
}

static void tell_byte(struct debug *debug, const char *misuse, const struct note *note,
                      uint64_t byte, const char *how)
{
    report_line(debug, "shmheap: %s of %s: byte %" PRIu64 " was %s", misuse,
                describe(debug, note).text, byte, how);
    tell_life(debug, note);
}

void misuse_check_red_zone(struct debug *debug, const struct holding *holding)
{
    uint64_t byte = access_check_red_zone(holding);

    if (byte == UNTOUCHED)
        return;
    holding->note->flags &= (uint8_t)~NOTE_ARMED; /* once is enough */
    tell_byte(debug, "overrun", holding->note, byte, "written");
    finish_here(debug, "found");
}

void misuse_write_after_free(struct debug *debug, const struct note *note, uint64_t byte)
{
    tell_byte(debug, "use after free", note, byte, "written");
    finish_here(debug, "found");
}

void misuse_call_after_free(struct debug *debug, const struct note *note)
{
    report_line(debug, "shmheap: use after free of %s: it was passed to the library",
                describe(debug, note).text);
    tell_life(debug, note);
    finish_here(debug, "passed");
}

void misuse_fault(struct debug *debug, const struct note *note, uint64_t byte,
                  const struct stack *stack)
{
    tell_byte(debug, note_state(note) == NOTE_QUARANTINED ? "use after free" : "overrun", note,
              byte, "accessed");
    report_stack(debug, "accessed", stack);
    report_finish(debug);
}

void misuse_metadata_write(struct debug *debug, const void *address, const struct stack *stack)
{
    report_line(debug, "shmheap: write to the heap's metadata at %p", address);
    report_stack(debug, "written", stack);
    report_flush(debug);
    abort();
}

void misuse_second_thread(struct debug *debug)
{
    report_line(debug, "shmheap: a single-threaded connection was used by a second thread");
    report_stack(debug, "first used", &debug->owner);
    finish_here(debug, "then used");
}
