#include "lib/heads.h"

static bool zone_is_used(const struct space *space, uint32_t page)
{
    return bitmap_test(space->zones, page / ZONE_PAGES);
}

void heads_set(const struct space *space, uint32_t page)
{
    bitmap_set(space->zones, page / ZONE_PAGES);
    bitmap_set(space->heads, page);
}

void heads_clear(const struct space *space, uint32_t page)
{
    bitmap_clear(space->heads, page);
}

void heads_note_run(const struct space *space, uint32_t page, uint32_t end)
{
    uint32_t last = end - 1;

    if (last / GROUP_PAGES == page / GROUP_PAGES)
        return;
    if (!zone_is_used(space, last)) {
        /* Scans will read this zone from now on; pay for its page here and not there. */
        atomic_fetch_or(&space->heads[last / 64], 0);
        bitmap_set(space->zones, last / ZONE_PAGES);
    }
    /* Leaves the cache line shared when a run comes back to the same place. */
    if (hint_load(&space->spills[last / GROUP_PAGES]) != page)
        hint_store(&space->spills[last / GROUP_PAGES], page);
}

/* The first of the words [at, end) that is not zero, or `end`. Claiming many megabytes is mostly
 * this scan, so it takes one branch for eight words. */
static size_t skip_zeroes(const _Atomic uint64_t *words, size_t at, size_t end)
{
    while (at + 8 <= end && (words[at] | words[at + 1] | words[at + 2] | words[at + 3] |
                             words[at + 4] | words[at + 5] | words[at + 6] | words[at + 7]) == 0)
        at += 8;
    while (at < end && words[at] == 0)
        at++;
    return at;
}

uint32_t heads_next(const struct space *space, uint32_t from, uint32_t limit)
{
    while (from < limit) {
        uint32_t zone_end = min32(from - from % ZONE_PAGES + ZONE_PAGES, limit);

        if (zone_is_used(space, from)) {
            while (from < zone_end) {
                uint64_t ahead = atomic_load(&space->heads[from / 64]) >> (from % 64);

                if (ahead != 0)
                    return min32(from + (uint32_t)__builtin_ctzll(ahead), limit);
                from = 64 * skip_zeroes(space->heads, from / 64 + 1, divide_up(zone_end, 64));
            }
        }
        from = zone_end;
    }
    return limit;
}

/* The end of the committed run that covers the first page of a group, if the hint knows it. */
static uint32_t spill_end(const struct space *space, uint32_t first)
{
    uint32_t head = hint_load(&space->spills[first / GROUP_PAGES]);

    if (head >= first)
        return 0;

    uint64_t word = atomic_load(&space->pages[head]);
    uint32_t end = space_run_end(space, head, word);

    return page_is_committed(word) && end > first ? end : 0;
}

uint32_t heads_reach(const struct space *space, uint32_t page, uint32_t floor)
{
    uint32_t reach = 0;

    while (page > floor) {
        uint32_t end =
            page % GROUP_PAGES == 0 && zone_is_used(space, page) ? spill_end(space, page) : 0;
        uint32_t last = page - 1;

        if (end != 0)
            return max32(reach, end);
        if (!zone_is_used(space, last)) {
            page = last - last % ZONE_PAGES;
            continue;
        }

        uint64_t behind = atomic_load(&space->heads[last / 64]) << (63 - last % 64);

        if (behind == 0) {
            page = last - last % 64;
            continue;
        }
        page = last - (uint32_t)__builtin_clzll(behind);

        uint64_t word = atomic_load(&space->pages[page]);

        if (word != 0)
            reach = max32(reach, space_run_end(space, page, word));
        if (page_is_committed(word))
            break;
    }
    return reach;
}
