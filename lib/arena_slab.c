/* A free slot in a named arena's slab is VACANT and names the arena's life, so a writer takes it
 * with one CAS and no hazard: however late that CAS comes, it fails once the slab has gone. A slot
 * that is FREE is closed, and only whoever has the slab in hand opens it. A solo arena's slots are
 * never VACANT, since its one user takes FREE ones with a plain store.
 *
 *   page word   who leaves it                 commit                recovery
 *   no seat     anyone, to open slots or trim CAS to seat s
 *               a purge                       CAS to s, DOOMED
 *   seat s      s, having opened the slots    CAS to no seat        trims it, or else opens it
 *               s, having closed them all     run_free()
 *               a purge, which then moves on  CAS to s, DOOMED
 *   s, DOOMED   s, having wiped the slots     run_free()            wipes it again
 *               s, if others' blocks remain   CAS to SLAB(none)
 *
 * Others' blocks are those that were unlinked: they stay where they are, and outlive the arena.
 */
#include "lib/arena_slab.h"

#include "lib/arena_map.h"
#include "lib/reclaim.h"

enum {
    /* Slabs looked at before a new one is made: an arena grows by at most this share in vain. */
    LOOK_LIMIT = 32,
    /* A slab with less than this share free is not worth a scan of its slots. */
    POOR_YIELD = 16,
};

static const struct space *blocks_of(const struct actor *actor)
{
    return &actor->heap->spaces[SPACE_BLOCKS];
}

struct slots {
    _Atomic uint32_t *first;
    uint32_t count;
};

static struct slots slots_of(const struct actor *actor, uint32_t slab, uint64_t word)
{
    const struct size_class *size_class = &blocks_of(actor)->classes[slab_word_class(word)];

    return (struct slots){class_slots(size_class, slab), size_class->count};
}

bool arena_slots_wipe(_Atomic uint32_t *slots, uint32_t count, uint32_t owner, bool contended)
{
    uint32_t vacant = arena_vacant(owner);
    bool others = false;

    for (_Atomic uint32_t *slot = slots; slot < slots + count; slot++) {
        /* Acquire: whoever freed the block has finished with it before its slab is used again. */
        uint32_t state = atomic_load_explicit(slot, memory_order_acquire);

        /* An allocation or a free that the plain store overwrites came before the reset. */
        if (!contended && state_vacated(state) == vacant) {
            owner_store(slot, STATE_FREE);
            continue;
        }
        while (state_vacated(state) == vacant &&
               !atomic_compare_exchange_strong(slot, &state, STATE_FREE))
            continue;
        others |= state != STATE_FREE && state_vacated(state) != vacant;
    }
    return others;
}

static void wipe(struct actor *actor, uint32_t slab, uint64_t word, bool contended)
{
    const struct space *space = blocks_of(actor);
    struct slots slots = slots_of(actor, slab, word);

    if (!arena_slots_wipe(slots.first, slots.count, arena_slab_owner(word), contended))
        run_free(actor, space, slab, word);
    else if (cas64(&space->pages[slab], word, slab_word(0, slab_word_class(word))))
        slab_settle(actor, space, slab);
}

static bool close_slots(struct slots slots, uint32_t vacant)
{
    for (uint32_t i = 0; i < slots.count; i++)
        if (atomic_load(&slots.first[i]) != STATE_FREE &&
            !cas32(&slots.first[i], vacant, STATE_FREE))
            return false;
    return true;
}

static void open_slots(struct slots slots, uint32_t vacant)
{
    for (uint32_t i = 0; i < slots.count; i++)
        if (atomic_load(&slots.first[i]) == STATE_FREE)
            owner_store(&slots.first[i], vacant);
}

/* Lets go of a slab that is in hand. Returns whether it is still the arena's. */
static bool release(struct actor *actor, uint32_t slab, uint64_t word, bool trim)
{
    const struct space *space = blocks_of(actor);
    struct slots slots = slots_of(actor, slab, word);
    uint32_t vacant = arena_vacant(arena_slab_owner(word));

    if (trim && close_slots(slots, vacant)) {
        if (run_free(actor, space, slab, word))
            return false;
    } else {
        open_slots(slots, vacant);
        if (cas64(&space->pages[slab], word, arena_slab_with_seat(word, 0)))
            return true;
    }
    wipe(actor, slab, word | ARENA_SLAB_DOOMED, true);
    return false;
}

/* Takes the slab in hand if its word is still *word, which has no seat. */
static bool take(struct actor *actor, uint32_t slab, uint64_t *word, uint64_t flags)
{
    uint64_t seen = *word;

    *word = arena_slab_with_seat(seen, actor->seat_index) | flags;
    actor_visit_page(actor, blocks_of(actor), slab);
    return cas64(&blocks_of(actor)->pages[slab], seen, *word);
}

bool arena_slab_create(struct actor *actor, struct arena *arena, uint64_t word, uint32_t *slab)
{
    const struct space *space = blocks_of(actor);

    if (!reclaim_claim(&actor->caches[SPACE_BLOCKS], space->slab_pages, space->slab_pages, slab))
        return false;
    arena_map_add(arena, MAP_OWN, space, *slab);
    slab_mark_dirty(space, *slab);
    if (word & ARENA_SLAB_SOLO) {
        slab_commit(space, *slab, word);
    } else {
        word = arena_slab_with_seat(word, actor->seat_index);
        slab_commit(space, *slab, word);
        release(actor, *slab, word, false);
    }
    return true;
}

static bool is_empty(struct slots slots)
{
    for (uint32_t i = 0; i < slots.count; i++)
        if (!state_is_free(atomic_load(&slots.first[i])))
            return false;
    return true;
}

bool arena_slab_trim(struct actor *actor, const struct run *run)
{
    uint64_t word = run->word;

    return word == arena_slab_word(arena_slab_owner(word), slab_word_class(word), false) &&
           is_empty(slots_of(actor, run->page, word)) && take(actor, run->page, &word, 0) &&
           !release(actor, run->page, word, true);
}

/* Gives back a slab that is empty and that no lane is using. */
static void retire(struct actor *actor, struct arena *arena, const struct run *run)
{
    if (hint_load(&arena->lanes[slab_word_class(run->word)].slab) == run->page)
        return;
    if (!(run->word & ARENA_SLAB_SOLO))
        arena_slab_trim(actor, run);
    else if (is_empty(slots_of(actor, run->page, run->word)))
        run_free(actor, blocks_of(actor), run->page, run->word);
}

void arena_slab_shed(struct actor *actor, struct arena *arena, uint32_t owner)
{
    for (struct run run = {.end = 0};
         arena_map_next(arena, MAP_OWN, blocks_of(actor), run.end, &run);)
        if (arena_slab_is_of(run.word, owner))
            retire(actor, arena, &run);
}

/* Readies a slab for allocation if enough of it is free. */
static bool prepare(struct actor *actor, const struct run *run, bool thorough)
{
    struct slots slots = slots_of(actor, run->page, run->word);
    uint64_t word = run->word;
    uint32_t closed = 0;
    uint32_t room = 0;

    slab_mark_clean(blocks_of(actor), run->page);
    for (uint32_t i = 0; i < slots.count; i++) {
        uint32_t state = hint_load(&slots.first[i]);

        closed += state == STATE_FREE;
        room += state_is_free(state);
    }
    if (room == 0 || (!thorough && room < slots.count / POOR_YIELD))
        return false;
    slab_mark_dirty(blocks_of(actor), run->page);
    return closed == 0 || (word & ARENA_SLAB_SOLO) ||
           (take(actor, run->page, &word, 0) && release(actor, run->page, word, false));
}

bool arena_slab_find(struct actor *actor, struct arena *arena, uint64_t word, bool thorough,
                     uint32_t *slab)
{
    const struct space *space = blocks_of(actor);
    _Atomic uint32_t *look = &arena->lanes[slab_word_class(word)].look;
    uint32_t start = hint_load(look);
    uint32_t looks = thorough ? UINT32_MAX : LOOK_LIMIT;
    struct run run = {.end = start};

    for (int lap = 0; lap < 2; lap++, run.end = 0) {
        while (looks != 0 && arena_map_next(arena, MAP_OWN, space, run.end, &run) &&
               (lap == 0 || run.page < start)) {
            looks--;
            hint_store(look, run.end);
            if (!arena_slab_is_of(run.word, arena_slab_owner(word)) ||
                !(thorough || slab_is_dirty(space, run.page)))
                continue;
            if (run.word != word) {
                retire(actor, arena, &run);
            } else if (prepare(actor, &run, thorough)) {
                *slab = run.page;
                return true;
            }
        }
    }
    return false;
}

void arena_slab_doom(struct actor *actor, const struct run *run, bool contended)
{
    _Atomic uint64_t *page = &blocks_of(actor)->pages[run->page];
    uint32_t owner = arena_slab_owner(run->word);

    for (uint64_t word = run->word; arena_slab_is_of(word, owner) && !(word & ARENA_SLAB_DOOMED);
         word = atomic_load(page)) {
        if (slab_word_seat(word) != 0) {
            cas64(page, word, word | ARENA_SLAB_DOOMED);
        } else if (take(actor, run->page, &word, ARENA_SLAB_DOOMED)) {
            wipe(actor, run->page, word, contended);
            return;
        }
    }
}

void arena_slab_recover(struct actor *actor, const struct run *run)
{
    uint32_t seat = slab_word_seat(run->word);

    if (page_tag(run->word) != TAG_ARENA_SLAB || seat == 0 ||
        seat_client(actor->heap, seat) != actor->client)
        return;

    /* The seat may have been another client's when the caller read the word. */
    uint64_t word = atomic_load(&blocks_of(actor)->pages[run->page]);

    if ((word | ARENA_SLAB_DOOMED) != (run->word | ARENA_SLAB_DOOMED))
        return;
    if (word & ARENA_SLAB_DOOMED)
        wipe(actor, run->page, word, true);
    else
        release(actor, run->page, word, true);
}
