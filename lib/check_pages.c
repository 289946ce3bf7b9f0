/* The check of pages, slabs and the state words of blocks. It goes by the page words and not by
 * `heads`, which everything else relies on, so that each vouches for the other. */
#include "lib/audit.h"
#include "lib/heads.h"
#include "lib/move.h"
#include "lib/pool_state.h"
#include "lib/record.h"

/* A page, or a slot of the slab at that page. */
struct site {
    const struct space *space;
    uint32_t page;
    uint32_t slot;
    uint32_t tier;
};

static enum damage_kind judge_shared(const struct heap *heap, const struct space *space,
                                     uint64_t offset, uint32_t index)
{
    if (index == 0 || index >= records_end(heap))
        return DAMAGE_SHARE;

    uint64_t header = atomic_load(&heap->records[index].header);
    uint64_t place = atomic_load(&heap->records[index].place);

    return (header_is_open(header) || header_kind(header) == RECORD_DEAD) &&
                   place_space(place) == space->index &&
                   (place_offset(place) == offset || move_has_copy(heap, index, offset))
               ? DAMAGE_NONE
               : DAMAGE_SHARE;
}

/* Judges the state of the block at `offset`, whose run or slab begins at site->page. */
static enum damage_kind judge_state(const struct heap *heap, const struct site *site,
                                    uint64_t offset, uint32_t state)
{
    switch (state_tag(state)) {
    case TAG_HELD:
        return audit_client_covers(heap, state_payload(state), (enum footprint)site->space->index,
                                   site->page)
                   ? DAMAGE_NONE
                   : DAMAGE_LEAK;
    case TAG_SHARED:
        return judge_shared(heap, site->space, offset, state_payload(state));
    case TAG_POOLED:
    case TAG_RESERVED:
        return audit_pool_state(heap, site->space, site->page, state);
    case TAG_ARENA:
        return audit_arena_state(heap, site->space, site->page, state);
    case TAG_FENCED:
        return state == STATE_FENCED ? DAMAGE_FENCED : DAMAGE_STATE;
    default:
        return state == STATE_FREE ? DAMAGE_NONE : DAMAGE_STATE;
    }
}

static bool seat_has_claim(const struct seat *seat, const void *subject)
{
    const struct site *site = subject;

    return atomic_load(&seat->claim) == spot_make(site->space->index, site->page);
}

static enum damage_kind judge_slab(const struct heap *heap, const struct site *site, uint64_t word)
{
    uint32_t owner = slab_word_seat(word);

    if (!slab_is_common(word) || space_slab_at(site->space, site->page) != site->page ||
        slab_word_class(word) >= site->space->class_count ||
        state_payload(page_state(word)) !=
            state_payload(page_state(slab_word(owner, slab_word_class(word)))) ||
        (page_tag(word) == TAG_SLAB && page_extra(word) != 0))
        return DAMAGE_PAGE;
    if (owner != 0 && !audit_client_covers(heap, seat_client(heap, owner),
                                           (enum footprint)site->space->index, site->page))
        return DAMAGE_SLAB_OWNER;
    return DAMAGE_NONE;
}

static enum damage_kind judge_run(const struct heap *heap, const struct site *site, uint64_t word)
{
    const struct space *space = site->space;
    uint64_t pages = page_is_slab(word) ? space->slab_pages : page_length(word);
    struct run inner;

    if (page_tag(word) == TAG_CLAIM)
        return audit_client_is_live(heap, state_payload(page_state(word))) &&
                       audit_any_seat(heap, seat_has_claim, site)
                   ? DAMAGE_NONE
                   : DAMAGE_CLAIM;
    if (page_tag(word) == TAG_FREE || pages == 0 ||
        site->page + pages >
            min32(atomic_load(&space->header->high_water), space_page_count(space)))
        return DAMAGE_PAGE;
    if (heads_next(space, site->page, site->page + 1) != site->page)
        return DAMAGE_HEAD;
    if (run_next_standing(space, site->page + 1, site->page + (uint32_t)pages, &inner))
        return DAMAGE_OVERLAP;
    if (page_is_spare(word))
        return space_leaves_spares(space) && word == spare_word((uint32_t)pages) ? DAMAGE_NONE
                                                                                 : DAMAGE_PAGE;
    if (page_is_pooled(word)) {
        enum damage_kind kind = audit_pool_chunk(heap, space, site->page, word);

        if (kind != DAMAGE_NONE || page_is_slab(word))
            return kind;
    }
    if (page_tag(word) == TAG_ARENA_SLAB)
        return audit_arena_slab(heap, space, site->page, word);
    if (word == slab_word_fenced(word))
        return DAMAGE_FENCED;
    if (page_is_slab(word))
        return judge_slab(heap, site, word);
    return judge_state(heap, site, page_bytes(site->page), page_state(word));
}

static enum damage_kind judge_page(const struct heap *heap, const void *subject)
{
    const struct site *site = subject;
    uint64_t word = atomic_load(&site->space->pages[site->page]);
    enum damage_kind kind = word != 0 ? judge_run(heap, site, word) : DAMAGE_NONE;

    return atomic_load(&site->space->pages[site->page]) == word ? kind : DAMAGE_NONE;
}

static enum damage_kind judge_slot(const struct heap *heap, const void *subject)
{
    const struct site *site = subject;
    uint64_t word = atomic_load(&site->space->pages[site->page]);
    const struct size_class *size_class = &site->space->classes[slab_word_class(word)];

    if (!page_is_slab(word) || site->slot >= size_class->count)
        return DAMAGE_NONE;

    _Atomic uint32_t *slot = class_slots(size_class, site->page) + site->slot;
    uint32_t state = atomic_load(slot);
    enum damage_kind kind = judge_state(
        heap, site, page_bytes(site->page) + (uint64_t)site->slot * size_class->size, state);

    return atomic_load(slot) == state && atomic_load(&site->space->pages[site->page]) == word
               ? kind
               : DAMAGE_NONE;
}

/* Returns how many slots are in use. */
static uint32_t check_slots(struct check *check, struct site site, uint64_t word)
{
    const struct size_class *size_class = &site.space->classes[slab_word_class(word)];
    _Atomic uint32_t *slots = class_slots(size_class, site.page);
    uint32_t vouched = STATE_FREE;
    uint32_t unused = page_is_pooled(word) ? state_pooled(STAGE_RAW) : STATE_FREE;
    uint32_t used = 0;

    for (site.slot = 0; site.slot < size_class->count; site.slot++) {
        uint32_t state = hint_load(&slots[site.slot]);

        used += state != unused && !state_is_free(state);
        /* Within a slab, one sound block of a holder's speaks for the rest. */
        if (state != STATE_FREE && state != vouched &&
            audit(check, judge_slot, &site, &slots[site.slot]) &&
            (state_tag(state) == TAG_HELD || state_tag(state) == TAG_ARENA))
            vouched = state;
    }
    check->budget -= size_class->count;
    return used;
}

static void account_gap(struct check *check, uint32_t end)
{
    if (end > check->accounted_end)
        check->accounted.free_bytes += page_bytes(end - check->accounted_end);
    check->accounted_end = max32(check->accounted_end, end);
}

static void check_page(struct check *check, const struct site *site)
{
    const struct space *space = site->space;

    if (hint_load(&space->pages[site->page]) == 0)
        return;

    bool sound = audit(check, judge_page, site, &space->pages[site->page]);
    uint64_t word = atomic_load(&space->pages[site->page]);

    if (!sound || !page_is_committed(word))
        return;

    uint32_t end = space_run_end(space, site->page, word);
    uint64_t bytes = page_bytes(end - site->page);
    uint64_t used = page_is_spare(word) ? 0 : bytes;
    uint64_t usable = bytes;

    if (page_is_slab(word)) {
        const struct size_class *size_class = &space->classes[slab_word_class(word)];

        used = (uint64_t)check_slots(check, *site, word) * size_class->size;
        usable = (uint64_t)size_class->count * size_class->size;
    }
    /* A run may lie within one that was counted and has been freed since. */
    if (space->index != SPACE_BLOCKS || site->page < check->accounted_end)
        return;
    account_gap(check, site->page);
    check->accounted.used_bytes += used;
    check->accounted.free_bytes += usable - used;
    check->accounted.slack_bytes += bytes - usable;
    check->accounted_end = end;
}

bool check_pages(struct check *check)
{
    const struct space *space = &check->heap->spaces[check->part];
    uint64_t end;

    while ((end = audit_next_page(check, space->pages, sizeof(uint64_t), space->page_limit)) >
           check->cursor)
        for (; audit_goes_on(check, end); check->cursor++)
            check_page(check, &(struct site){.space = space, .page = (uint32_t)check->cursor});
    if (check->cursor < space->page_limit)
        return false;
    if (space->index == SPACE_BLOCKS)
        account_gap(check, space_page_count(space));
    return true;
}

/* A bit is set only while its page has a word. */
static enum damage_kind judge_head(const struct heap *heap, const void *subject)
{
    const struct site *site = subject;

    (void)heap;
    return bitmap_test(site->space->heads, site->page) &&
                   (site->page >= site->space->page_limit ||
                    atomic_load(&site->space->pages[site->page]) == 0) &&
                   bitmap_test(site->space->heads, site->page)
               ? DAMAGE_HEAD
               : DAMAGE_NONE;
}

bool check_heads(struct check *check)
{
    const struct space *space = &check->heap->spaces[check->part];
    uint64_t words = divide_up(space->page_limit, 64);
    uint64_t end;

    while ((end = audit_next_page(check, space->heads, sizeof(uint64_t), words)) > check->cursor) {
        for (; audit_goes_on(check, end); check->cursor++) {
            _Atomic uint64_t *word = &space->heads[check->cursor];

            for (uint64_t bits = hint_load(word); bits != 0; bits &= bits - 1) {
                uint32_t page = (uint32_t)check->cursor * 64 + (uint32_t)__builtin_ctzll(bits);

                audit(check, judge_head, &(struct site){.space = space, .page = page}, word);
            }
        }
    }
    return check->cursor >= words;
}

static uint32_t tier_slots_per_slab(const struct space *space, uint32_t tier)
{
    return 1U << (space->slab_shift - slot_tier_shift(tier));
}

/* How many of the slots that a tier has for a slab's place are those of a slab. */
static uint32_t slots_in_use(const struct site *site, uint64_t word)
{
    const struct size_class *size_class = &site->space->classes[slab_word_class(word)];

    return page_is_slab(word) && size_class->slots == site->space->slot_tiers[site->tier]
               ? size_class->count
               : 0;
}

/* A slot outside any slab would be taken for a block by the next slab that is made there. */
static enum damage_kind judge_stray(const struct heap *heap, const void *subject)
{
    const struct site *site = subject;
    const struct space *space = site->space;
    _Atomic uint32_t *slot = space->slot_tiers[site->tier] + site->slot +
                             (page_bytes(site->page) >> slot_tier_shift(site->tier));

    return atomic_load(slot) != STATE_FREE && !audit_pool_is_adding(heap, space, site->page) &&
                   site->slot >= slots_in_use(site, atomic_load(&space->pages[site->page])) &&
                   atomic_load(slot) != STATE_FREE
               ? DAMAGE_STRAY_SLOT
               : DAMAGE_NONE;
}

/* Looks at the slots of one slab's place, as far as `end`. */
static void check_place(struct check *check, struct site site, uint64_t end)
{
    _Atomic uint32_t *slots = site.space->slot_tiers[site.tier];
    uint32_t per_slab = tier_slots_per_slab(site.space, site.tier);
    uint64_t first = check->cursor - check->cursor % per_slab;

    end = min64(end, first + per_slab);
    site.page = (uint32_t)(first / per_slab) * site.space->slab_pages;
    for (; audit_goes_on(check, end); check->cursor++) {
        if (hint_load(&slots[check->cursor]) == STATE_FREE)
            continue;
        site.slot = (uint32_t)(check->cursor - first);

        uint32_t in_use = slots_in_use(&site, atomic_load(&site.space->pages[site.page]));

        if (site.slot < in_use)
            check->cursor = min64(first + in_use, end) - 1;
        else
            audit(check, judge_stray, &site, &slots[check->cursor]);
    }
}

bool check_stray_slots(struct check *check)
{
    const struct space *space = &check->heap->spaces[check->part / SLOT_TIERS];
    struct site site = {.space = space, .tier = check->part % SLOT_TIERS};
    uint64_t limit =
        divide_up(space->page_limit, space->slab_pages) * tier_slots_per_slab(space, site.tier);
    uint64_t end;

    while ((end = audit_next_page(check, space->slot_tiers[site.tier], sizeof(uint32_t), limit)) >
           check->cursor)
        while (audit_goes_on(check, end))
            check_place(check, site, end);
    return check->cursor >= limit;
}
