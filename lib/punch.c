/* A punch zeroes, so the puncher first makes the pages its own, in the way that any client would:
 * a claim on pages between runs, ownership of a slab. Its sweep undoes either, and a punch that was
 * cut short has zeroed only what was free.
 *
 * Page words are never punched. A rival may have written one inside our claim, and would not notice
 * that it was gone if we withdrew before it looked back.
 */
#include "lib/punch.h"

#include "lib/record.h"

enum {
    /* What one page of the coarsest slot table covers. A claim keeps its pages from clients, so it
     * is at most this long, and at most this share of the space. */
    PIECE_PAGES_MAX = 1024,
    PIECE_SHARE = 16,

    RUN_COST = 100,
    SEEK_COST = 500,
    PUNCH_COST = 10000,
    PAGE_COST = 500,
    SLOT_COST = 2,
};

struct range {
    uint64_t begin; /* in the segment */
    uint64_t end;
};

/* The whole pages between two addresses, from the first that has memory. It may be empty. */
static struct range resident_part(const struct heap *heap, const volatile void *begin,
                                  const volatile void *end, int64_t *budget)
{
    uint64_t page_size = max32(heap->host.page_size, HEAP_PAGE_SIZE);
    uint64_t first = round_up(heap_offset_of(heap, begin), page_size);
    uint64_t last = heap_offset_of(heap, end) / page_size * page_size;

    if (first < last)
        *budget -= SEEK_COST;
    return (struct range){heap_skip_holes(heap, heap->header, 1, first, last), last};
}

static void punch_range(const struct heap *heap, struct range range, int64_t *budget)
{
    if (range.begin == range.end)
        return;
    heap->host.punch(&heap->host, range.begin, range.end - range.begin);
    *budget -= PUNCH_COST + (int64_t)page_of(range.end - range.begin) * PAGE_COST;
}

static struct range resident_data(const struct heap *heap, const struct space *space,
                                  const struct run *pages, int64_t *budget)
{
    return resident_part(heap, space->data + page_bytes(pages->page),
                         space->data + page_bytes(pages->end), budget);
}

/* A slab's slots are spread over those of all its pages, so only whole places for slabs count. */
static struct range resident_slots(const struct heap *heap, const struct space *space,
                                   const struct run *pages, uint32_t tier, int64_t *budget)
{
    uint64_t begin = page_bytes((uint32_t)round_up(pages->page, space->slab_pages));
    uint64_t end = page_bytes(space_slab_at(space, pages->end));

    return resident_part(heap, space->slot_tiers[tier] + (begin >> slot_tier_shift(tier)),
                         space->slot_tiers[tier] + (end >> slot_tier_shift(tier)), budget);
}

/* The next thing from `from` on: a run, or a piece of a gap, whose word is 0. */
static bool next_piece(const struct space *space, uint32_t from, struct run *piece)
{
    uint32_t page_count = space_page_count(space);
    uint32_t high_water = min32(atomic_load(&space->header->high_water), page_count);
    uint32_t pages = PIECE_PAGES_MAX;

    if (from >= high_water)
        return false;
    while (pages > space->slab_pages && pages > page_count / PIECE_SHARE)
        pages /= 2;

    uint32_t end = min32(from - from % pages + pages, high_water);

    if (!run_next(space, from, end, piece))
        *piece = (struct run){from, end, 0};
    else if (piece->page != from)
        *piece = (struct run){from, piece->page, 0};
    return true;
}

/* Returns where to go on. */
static uint32_t punch_gap(struct actor *actor, const struct space *space, const struct run *gap,
                          int64_t *budget)
{
    const struct heap *heap = actor->heap;
    struct range ranges[SLOT_TIERS + 1] = {resident_data(heap, space, gap, budget)};
    bool resident = ranges[0].begin != ranges[0].end;
    uint32_t next;

    for (uint32_t tier = 0; tier < SLOT_TIERS; tier++) {
        ranges[tier + 1] = resident_slots(heap, space, gap, tier, budget);
        resident = resident || ranges[tier + 1].begin != ranges[tier + 1].end;
    }
    if (!resident)
        return gap->end;
    if (!run_claim_at(actor, space, gap->page, gap->end - gap->page, &next))
        return max32(next, gap->page + 1);
    for (uint32_t i = 0; i < SLOT_TIERS + 1; i++)
        punch_range(heap, ranges[i], budget);
    run_withdraw(space, gap->page);
    return gap->end;
}

/* Finds, from *slot on, the next row of free slots that has a resident page to itself. */
static bool next_free_row(const struct heap *heap, const struct space *space,
                          const struct run *slab, uint32_t *slot, struct range *range,
                          int64_t *budget)
{
    const struct size_class *size_class = &space->classes[slab_word_class(slab->word)];
    _Atomic uint32_t *slots = class_slots(size_class, slab->page);
    const char *data = space->data + page_bytes(slab->page);

    for (; *slot < size_class->count; ++*slot) {
        const char *begin = data + (size_t)*slot * size_class->size;

        while (*slot < size_class->count && atomic_load(&slots[*slot]) == STATE_FREE)
            ++*slot;

        const char *end = *slot < size_class->count ? data + (size_t)*slot * size_class->size
                                                    : data + page_bytes(space->slab_pages);

        if (end - begin < HEAP_PAGE_SIZE)
            continue;
        *range = resident_part(heap, begin, end, budget);
        if (range->begin != range->end)
            return true;
    }
    return false;
}

static void punch_slab(struct actor *actor, const struct space *space, const struct run *slab,
                       int64_t *budget)
{
    uint32_t class_id = slab_word_class(slab->word);
    struct range range;
    uint32_t slot = 0;

    *budget -= SLOT_COST * (int64_t)space->classes[class_id].count;
    if (!next_free_row(actor->heap, space, slab, &slot, &range, budget))
        return;
    if (slab_enter(actor, space, slab->page, class_id))
        for (slot = 0; next_free_row(actor->heap, space, slab, &slot, &range, budget);)
            punch_range(actor->heap, range, budget);
    slab_leave(actor, space, slab->page, class_id);
}

bool punch_space(struct actor *actor, const struct space *space, uint32_t *cursor, int64_t *budget)
{
    for (struct run piece; *budget > 0; *budget -= RUN_COST) {
        if (!actor->heap->host.punch || !next_piece(space, *cursor, &piece))
            return true;
        *cursor = piece.word == 0 ? punch_gap(actor, space, &piece, budget) : piece.end;
        if (slab_is_ownerless(piece.word) && !space_reserves(space, piece.page))
            punch_slab(actor, space, &piece, budget);
    }
    return false;
}

bool punch_estimate(const struct heap *heap, const struct space *space, uint32_t *cursor,
                    int64_t *budget, uint64_t *bytes)
{
    for (struct run piece; *budget > 0; *budget -= RUN_COST) {
        if (!next_piece(space, *cursor, &piece))
            return true;
        *cursor = piece.end;
        if (piece.word == 0) {
            struct range range = resident_data(heap, space, &piece, budget);

            *bytes += range.end - range.begin;
        }
    }
    return false;
}

static bool group_is_free(const struct heap *heap, uint32_t first)
{
    for (uint32_t i = first; i < first + RECORD_GROUP; i++)
        if (hint_load(&heap->records[i].header) != 0)
            return false;
    return true;
}

/* Goes by what is resident and not by what is marked vacant: a stale ref brings a page back. */
bool punch_records(struct actor *actor, uint32_t *cursor, int64_t *budget)
{
    const struct heap *heap = actor->heap;
    uint32_t groups = records_end(heap) / RECORD_GROUP;

    record_drop_spare(actor);
    for (; *budget > 0; *budget -= SEEK_COST, ++*cursor) {
        *cursor = (uint32_t)heap_skip_holes(heap, heap->records, HEAP_PAGE_SIZE, *cursor, groups);
        if (*cursor == groups)
            return true;
        if (group_is_free(heap, *cursor * RECORD_GROUP)) {
            record_punch(actor, *cursor);
            *budget -= PUNCH_COST;
        }
    }
    return false;
}
