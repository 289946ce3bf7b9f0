/* Address-ordered first fit, which keeps the high end of a heap untouched and its gaps large.
 *
 * Free pages are simply those that no run covers, so they coalesce by being free. To find them
 * quickly, each group of pages has a summary of the gaps that begin in it, and a tree joins the
 * summaries. All of it is hints. Whoever makes a gap raises the summaries above it; a search that
 * finds less than was promised lowers them. A hint that a kill or a race loses comes back when a
 * neighbour is freed, or when reclaim.c walks the heap before anyone is told that it is full.
 */
#include "lib/gaps.h"

#include "lib/heads.h"

/* A summary: the longest gap, counted up to GAP_LONG, and whether some gap has room for a slab. */
enum {
    GAP_LONG = 2048,
    GAP_LENGTH_MASK = 0x7fff,
    GAP_SLAB_ROOM = 0x8000,
    FANOUT_SHIFT = 4,
};

static uint32_t summary_join(uint32_t a, uint32_t b)
{
    return max32(a & GAP_LENGTH_MASK, b & GAP_LENGTH_MASK) | ((a | b) & GAP_SLAB_ROOM);
}

static bool summary_covers(uint32_t summary, uint32_t wanted)
{
    return (summary & GAP_LENGTH_MASK) >= (wanted & GAP_LENGTH_MASK) &&
           (wanted & ~summary & GAP_SLAB_ROOM) == 0;
}

static uint32_t summary_of_gap(const struct space *space, uint32_t begin, uint32_t end)
{
    bool slab_room = round_up(begin, space->slab_pages) + space->slab_pages <= end;

    return min32(end - begin, GAP_LONG) | (slab_room ? GAP_SLAB_ROOM : 0);
}

static uint32_t summary_of_request(const struct space *space, const struct gap_request *request)
{
    bool slab_room = request->pages >= space->slab_pages && request->alignment >= space->slab_pages;

    return min32(request->pages, GAP_LONG) | (slab_room ? GAP_SLAB_ROOM : 0);
}

static void raise_from(const struct space *space, uint32_t level, uint32_t index, uint32_t summary)
{
    for (; level < space->gap_depth; level++, index /= GAP_FANOUT) {
        _Atomic uint16_t *node = &space->gaps[level][index];
        uint16_t seen = atomic_load(node);

        while (!summary_covers(seen, summary) &&
               !atomic_compare_exchange_weak(node, &seen, (uint16_t)summary_join(seen, summary)))
            continue;
    }
}

/* Whether the summaries above a page promise as much as any can. */
static bool is_saturated(const struct space *space, uint32_t page)
{
    uint32_t index = page / GROUP_PAGES;

    for (uint32_t level = 0; level < space->gap_depth; level++, index /= GAP_FANOUT)
        if (atomic_load(&space->gaps[level][index]) != (GAP_LONG | GAP_SLAB_ROOM))
            return false;
    return true;
}

void gaps_note(const struct space *space, uint32_t page)
{
    if (page >= space_page_count(space) || is_saturated(space, page))
        return;

    uint32_t end = heads_next(space, page, min32(page + GAP_LONG, space_page_count(space)));

    if (end > page)
        raise_from(space, 0, page / GROUP_PAGES, summary_of_gap(space, page, end));
}

void gaps_note_freed(const struct space *space, uint32_t page)
{
    /* A gap that began below this floor is already known to be long. */
    uint32_t floor = page - min32(page, GAP_LONG);

    gaps_note(space, max32(heads_reach(space, page, floor), floor));
}

static uint32_t children_summary(const struct space *space, uint32_t level, uint32_t index)
{
    _Atomic uint16_t *children = &space->gaps[level - 1][(size_t)index * GAP_FANOUT];
    uint32_t length = 0;
    uint32_t flags = 0;

    for (uint32_t i = 0; i < GAP_FANOUT; i++) {
        uint32_t child = atomic_load(&children[i]);

        length = max32(length, child & GAP_LENGTH_MASK);
        flags |= child;
    }
    return length | (flags & GAP_SLAB_ROOM);
}

static void lower_parent(const struct space *space, uint32_t level, uint32_t index)
{
    _Atomic uint16_t *node = &space->gaps[level][index];
    uint16_t seen = atomic_load(node);
    uint32_t summary = children_summary(space, level, index);

    /* Look again afterwards: whoever raised a child meanwhile saw no need to raise its parent. */
    if (summary != seen && atomic_compare_exchange_strong(node, &seen, (uint16_t)summary))
        raise_from(space, level, index, children_summary(space, level, index));
}

/* The first group in [group, limit) whose summary covers `wanted`, or `limit`. */
static uint32_t next_group(const struct space *space, uint32_t group, uint32_t limit,
                           uint32_t wanted)
{
    uint32_t top = space->gap_depth - 1;
    uint32_t level = top;

    while (group < limit) {
        unsigned shift = FANOUT_SHIFT * level;
        uint32_t index = group >> shift;
        uint32_t parent = index / GAP_FANOUT;
        uint32_t end = (parent + 1) * GAP_FANOUT;

        while (index < end && !summary_covers(atomic_load(&space->gaps[level][index]), wanted))
            index++;
        group = max32(group, index << shift);
        if (index < end) {
            if (level-- == 0)
                break;
            continue;
        }
        if (level < top)
            lower_parent(space, level + 1, parent);
        level = top;
    }
    return min32(group, limit);
}

struct search {
    const struct space *space;
    const struct gap_request *request;
    uint32_t page_count;
    uint32_t at; /* everything before this page has been looked at */
};

/* Looks through the gaps that begin in a group. Leaves the place that fits in search->at; when
 * there is none, corrects the group's summary. */
static bool search_group(struct search *search, uint32_t group)
{
    const struct space *space = search->space;
    const struct gap_request *request = search->request;
    uint32_t first = group * GROUP_PAGES;
    uint32_t group_end = min32(first + GROUP_PAGES, search->page_count);
    uint16_t promised = atomic_load(&space->gaps[0][group]);
    uint32_t summary = 0;
    uint32_t at = search->at;

    if (at < first)
        at = max32(first, heads_reach(space, first, 0));
    while (at < group_end) {
        uint32_t page = (uint32_t)round_up(max32(at, request->from), request->alignment);
        bool vacated =
            page == request->vacated.begin && page + request->pages <= request->vacated.end;
        uint32_t wanted = page + (vacated ? 1 : request->pages);
        uint32_t end = heads_next(space, at, min32(wanted, search->page_count));

        if (end == wanted) {
            search->at = page;
            return true;
        }
        summary = summary_join(summary, summary_of_gap(space, at, end));
        at = end;
        if (at == search->page_count)
            break;

        uint64_t word = atomic_load(&space->pages[at]);

        at = space_run_end(space, at, word);
        /* The claimant may be stopped before it has said what is left of the gap. */
        if (at >= group_end && !page_is_committed(word))
            gaps_note(space, at);
    }
    search->at = at;
    if (summary != promised)
        atomic_compare_exchange_strong(&space->gaps[0][group], &promised, (uint16_t)summary);
    return false;
}

bool gaps_find(const struct space *space, const struct gap_request *request, uint32_t *page)
{
    struct search search = {space, request, space_page_count(space), 0};
    uint32_t wanted = summary_of_request(space, request);
    uint32_t limit = (uint32_t)divide_up(search.page_count, GROUP_PAGES);
    uint32_t group = request->from / GROUP_PAGES;

    for (; (group = next_group(space, group, limit, wanted)) < limit; group++) {
        if (search_group(&search, group)) {
            *page = search.at;
            return true;
        }
    }
    return false;
}
