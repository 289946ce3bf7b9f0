#include "client/debug/census.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "client/debug/misuse.h"
#include "client/debug/report.h"
#include "client/options.h"

enum {
    PAGES_PER_QUERY = 512
};

/* Goes on to the next block that the session holds. *number starts at 0. */
static bool next_held(const struct debug *debug, uint32_t *number, struct holding *holding)
{
    while ((holding->note = note_numbered(&debug->ledger, ++*number)))
        if (note_session(holding->note) == debug->session &&
            note_state(holding->note) == NOTE_HELD &&
            !block_find(debug->space, note_offset(holding->note), &holding->block))
            return true;
    return false;
}

static uint64_t resident_bytes(const struct block *block)
{
    uintptr_t page = (uintptr_t)getpagesize();
    uintptr_t begin = (uintptr_t)block_address(block);
    uintptr_t end = begin + block->size;
    unsigned char resident[PAGES_PER_QUERY];
    uint64_t bytes = 0;

    for (uintptr_t at = begin - begin % page; at < end;) {
        uint64_t pages = min64(divide_up(end - at, page), PAGES_PER_QUERY);

        if (mincore((void *)at, pages * page, resident) < 0)
            break;
        for (uint64_t i = 0; i < pages; i++, at += page)
            if (resident[i] & 1)
                bytes += min64(at + page, end) - max64(at, begin);
    }
    return bytes;
}

static struct shmheap_debug_stats take_stats(const struct debug *debug)
{
    struct shmheap_debug_stats stats = debug->counts;
    struct holding holding;

    stats.quarantined_blocks = debug->quarantine.blocks;
    stats.quarantined_bytes = debug->quarantine.bytes;
    for (uint32_t number = 0; next_held(debug, &number, &holding);) {
        stats.blocks++;
        stats.requested_bytes += holding.note->size;
        stats.overhead_bytes += holding.block.size - holding.note->size;
        stats.resident_bytes += resident_bytes(&holding.block);
    }
    return stats;
}

int shmheap_debug_stat(shmheap *heap, struct shmheap_debug_stats *stats)
{
    if (!heap)
        return error_null_heap();
    if (!heap->debug)
        return error_format(ENOTSUP, "the heap is not in debug mode, which needs SHMHEAP_DEBUG=1 "
                                     "and a writable connection or a private heap");

    DEBUG_CALL(heap);
    struct debug *debug = debug_lock(thread_actor(heap));

    if (!debug)
        return -errno;

    struct shmheap_debug_stats ours = take_stats(debug);

    debug_unlock(debug);
    return options_write_stats(stats, &ours, sizeof(ours));
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static void print_stats(struct debug *debug)
{
    struct shmheap_debug_stats stats = take_stats(debug);

    report_line(debug, "shmheap: statistics at close");
    report_line(debug, "  allocations  %" PRIu64 ", of which %" PRIu64 " were made to fail",
                stats.allocations, stats.injected_failures);
    report_line(debug, "  requested    %" PRIu64 " bytes in %" PRIu64 " block%s",
                stats.requested_bytes, stats.blocks, plural(stats.blocks));
    report_line(debug, "  overhead     %" PRIu64 " bytes", stats.overhead_bytes);
    report_line(debug, "  resident     %" PRIu64 " bytes", stats.resident_bytes);
    report_line(debug, "  quarantined  %" PRIu64 " bytes in %" PRIu64 " block%s",
                stats.quarantined_bytes, stats.quarantined_blocks,
                plural(stats.quarantined_blocks));
}

/* The blocks that came from one place. */
struct leak {
    uint32_t stack, deed;
    uint64_t blocks, bytes;
};

static int compare(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_place(const void *left, const void *right)
{
    const struct leak *a = left, *b = right;

    return a->stack != b->stack ? compare(a->stack, b->stack) : compare(a->deed, b->deed);
}

static int largest_first(const void *left, const void *right)
{
    const struct leak *a = left, *b = right;

    return a->bytes != b->bytes ? compare(b->bytes, a->bytes) : by_place(a, b);
}

static void print_by_place(struct debug *debug, struct leak *leaks, size_t count)
{
    size_t places = 0;

    qsort(leaks, count, sizeof(*leaks), by_place);
    for (size_t i = 0; i < count; i++) {
        if (places != 0 && by_place(&leaks[places - 1], &leaks[i]) == 0) {
            leaks[places - 1].blocks++;
            leaks[places - 1].bytes += leaks[i].bytes;
        } else {
            leaks[places++] = leaks[i];
        }
    }
    qsort(leaks, places, sizeof(*leaks), largest_first);
    for (const struct leak *leak = leaks; leak < leaks + places; leak++) {
        report_line(debug, "  %" PRIu64 " byte%s in %" PRIu64 " block%s %s at:", leak->bytes,
                    plural(leak->bytes), leak->blocks, plural(leak->blocks), deed_text(leak->deed));
        report_frames(debug, leak->stack);
    }
}

/* A block that outlives the client is no leak: publishing one and closing is how it is done. */
static void print_leaks(struct debug *debug, const struct actor *actor)
{
    size_t room = min32(atomic_load(&debug->ledger.header->note_end), debug->ledger.note_limit);
    struct leak *leaks = calloc(room + 1, sizeof(*leaks));
    struct holding holding;
    uint64_t bytes = 0;
    size_t count = 0;

    for (uint32_t number = 0; count < room && next_held(debug, &number, &holding);) {
        const struct note *note = holding.note;

        if (note->ref != 0 && hold_has_others(actor, note->ref))
            continue;
        if (leaks)
            leaks[count] = (struct leak){note->gained.stack, note->gained_by, 1, note->size};
        count++;
        bytes += note->size;
    }
    if (count != 0)
        report_line(debug, "shmheap: leak at close of %" PRIu64 " byte%s in %zu block%s", bytes,
                    plural(bytes), count, plural(count));
    if (leaks)
        print_by_place(debug, leaks, count);
    free(leaks);
}

void census_close(struct debug *debug, const struct actor *actor)
{
    struct holding holding;

    if (debug->settings.leaks)
        print_leaks(debug, actor);
    if (debug->settings.stats)
        print_stats(debug);
    report_flush(debug);
    for (uint32_t number = 0; next_held(debug, &number, &holding);) {
        misuse_check_red_zone(debug, &holding);
        holding.note->dropped = holding.note->gained;
        holding.note->dropped_by = DEED_CLOSED;
        note_set_state(holding.note, NOTE_DROPPED);
    }
}
