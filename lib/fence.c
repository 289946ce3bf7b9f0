/* Damage spreads when memory that may be in use is handed out again, or when a wrong word is acted
 * on. A fence is a state that nobody leaves, so neither happens. It guesses at no repair.
 *
 *   damaged     becomes          and then
 *   a slot      FENCED           its block cannot be freed; its slab is fenced too, because the
 *                                slots around it may wrongly say FREE
 *   a slab      FENCED_SLAB      its blocks can be used and freed, but none is handed out
 *   a run       FENCED           up to the next run, if its length is in doubt
 *   a record    RECORD_FENCED    its ref is stale, and its block is never freed
 *
 * Each is a CAS in nobody's name. What a kill leaves between two of them is still damage, which the
 * next check finds. A slab's owner has free slots of it on its stack, and a damaged word does not
 * say who that is. So every permit is revoked after a fence, and again whenever a check sees one.
 */
#include "lib/fence.h"

#include "lib/heads.h"
#include "lib/hold.h"

/* Whether an offset in the segment lies in an array, and at which index. */
static bool locate(const struct heap *heap, uint64_t offset, const volatile void *array,
                   size_t element_size, uint64_t count, uint64_t *index)
{
    *index = (offset - heap_offset_of(heap, array)) / element_size;
    return offset >= heap_offset_of(heap, array) && *index < count;
}

static bool fence_slab(const struct space *space, uint32_t slab)
{
    uint64_t word = atomic_load(&space->pages[slab]);

    return slab_is_common(word) && space_slab_at(space, slab) == slab &&
           slab_word_class(word) < space->class_count &&
           cas64(&space->pages[slab], word, slab_word_fenced(word));
}

static bool fence_slot(const struct space *space, uint32_t slab, _Atomic uint32_t *slot)
{
    fence_slab(space, slab);
    return cas32(slot, atomic_load(slot), STATE_FENCED);
}

/* As far as the run at `page` can possibly reach. Where its word and the high-water mark disagree,
 * either may be the wrong one. */
static uint32_t longest_run(const struct space *space, uint32_t page, uint64_t word)
{
    uint32_t end = min32(atomic_load(&space->header->high_water), space_page_count(space));
    uint32_t claimed = space_run_end(space, page, word);

    if (claimed < space_page_count(space))
        end = max32(end, claimed);
    return heads_next(space, page + 1, max32(end, page + 1)) - page;
}

static bool fence_run(const struct space *space, uint32_t page, uint64_t word, uint32_t pages)
{
    if (!cas64(&space->pages[page], word, page_make(STATE_FENCED, pages)))
        return false;
    heads_set(space, page);
    raise32(&space->header->high_water, page + pages);
    return true;
}

static bool fence_page(const struct space *space, uint32_t page, enum damage_kind kind)
{
    uint64_t word = atomic_load(&space->pages[page]);
    uint32_t pages = longest_run(space, page, word);

    /* No run reaches past the high-water mark, and none begins inside another. */
    if (word == 0 || page >= atomic_load(&space->header->high_water) ||
        (heads_next(space, page, page + 1) != page && heads_reach(space, page, 0) > page))
        return false;
    if (kind == DAMAGE_PAGE || kind == DAMAGE_OVERLAP || kind == DAMAGE_CLAIM)
        return fence_run(space, page, word, pages);
    if (fence_slab(space, page)) {
        heads_set(space, page);
        return true;
    }
    return fence_run(space, page, word, min32(pages, space_run_end(space, page, word) - page));
}

/* Fences the runs that have kept their bit in one word of `heads` and lost their page word. */
static bool fence_heads(const struct space *space, uint32_t first)
{
    uint32_t end = min32(first + 64, atomic_load(&space->header->high_water));
    bool fenced = false;

    for (uint32_t page = first; page < min32(end, space->page_limit); page++) {
        if (!bitmap_test(space->heads, page) ||
            !cas64(&space->pages[page], 0, page_make(STATE_FENCED, longest_run(space, page, 0))))
            continue;

        /* With the word ours, a bit that is still set was not merely about to be cleared. */
        if (bitmap_test(space->heads, page))
            fenced = true;
        else
            owner_store(&space->pages[page], 0);
    }
    return fenced;
}

/* A record whose block has been fenced is not at fault, and keeps that block within reach. */
static bool fence_record(const struct heap *heap, struct record *record, enum damage_kind kind)
{
    uint64_t header = atomic_load(&record->header);
    uint64_t place = atomic_load(&record->place);
    const struct space *space = &heap->spaces[place_space(place)];
    struct block block = {0};

    if (kind == DAMAGE_SHARE) {
        enum cause cause = block_find(space, place_offset(place), &block);

        if (cause == CAUSE_DAMAGED)
            return false;
        /* Either the place is wrong or the slot is, and then a holder still points into it. */
        if (cause == CAUSE_NOT_ALLOCATED && block.slot)
            fence_slab(space, block.page);
    }
    return header != 0 && cas64(&record->header, header, header_make(RECORD_FENCED, 0, 0));
}

/* The check takes a record with one holder and no block for one that is being made. A block that
 * points at it in vain shows otherwise, and its ref would lead to somebody else's memory. */
static void fence_estranged(const struct heap *heap, uint32_t state)
{
    struct record *record = record_of(heap, state_payload(state));
    struct block block;

    if (state_tag(state) == TAG_SHARED && record && header_is_open(atomic_load(&record->header)) &&
        hold_block(heap, state_payload(state), &block))
        fence_record(heap, record, DAMAGE_SHARE);
}

static bool fence_in_space(const struct heap *heap, const struct space *space,
                           const struct damage *damage)
{
    uint64_t index;

    if (locate(heap, damage->offset, space->pages, sizeof(uint64_t), space->page_limit, &index)) {
        fence_estranged(heap, page_state(atomic_load(&space->pages[index])));
        return fence_page(space, (uint32_t)index, damage->kind);
    }
    if (locate(heap, damage->offset, space->heads, sizeof(uint64_t),
               divide_up(space->page_limit, 64), &index))
        return fence_heads(space, (uint32_t)index * 64);
    for (uint32_t tier = 0; tier < SLOT_TIERS; tier++) {
        uint32_t shift = slot_tier_shift(tier);

        if (locate(heap, damage->offset, space->slot_tiers[tier], sizeof(uint32_t),
                   page_bytes(space->page_limit) >> shift, &index)) {
            fence_estranged(heap, atomic_load(&space->slot_tiers[tier][index]));
            return fence_slot(space, space_slab_at(space, page_of(index << shift)),
                              &space->slot_tiers[tier][index]);
        }
    }
    return false;
}

static bool fence_word(const struct heap *heap, const struct damage *damage)
{
    uint64_t index;

    if (locate(heap, damage->offset, heap->records, sizeof(struct record), records_end(heap),
               &index))
        return index != 0 && fence_record(heap, &heap->records[index], damage->kind);
    return fence_in_space(heap, &heap->spaces[SPACE_BLOCKS], damage) ||
           fence_in_space(heap, &heap->spaces[SPACE_TABLES], damage);
}

static void revoke_all_permits(const struct heap *heap)
{
    for (uint32_t seat = seats_first(heap), end = seats_end(heap); seat < end; seat++)
        for (int i = 0; i < SPACE_COUNT; i++)
            slab_revoke_permit(heap, &heap->spaces[i], seat);
}

bool fence_damage(const struct heap *heap, const struct damage *damage)
{
    bool fenced = false;

    switch (damage->kind) {
    case DAMAGE_PAGE:
    case DAMAGE_HEAD:
    case DAMAGE_OVERLAP:
    case DAMAGE_CLAIM:
    case DAMAGE_SLAB_OWNER:
    case DAMAGE_RESERVE:
    case DAMAGE_STATE:
    case DAMAGE_LEAK:
    case DAMAGE_SHARE:
    case DAMAGE_RECORD:
    case DAMAGE_CHAIN:
        fenced = fence_word(heap, damage);
        break;
    case DAMAGE_FENCED:
        break;
    default:
        return false;
    }
    revoke_all_permits(heap);
    return fenced;
}
