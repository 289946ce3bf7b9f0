/* A run is described by the word of its first page alone, so its length costs nothing.
 *
 *   word       who leaves it          commit                 recovery
 *   0          anyone                 CAS to CLAIM
 *   CLAIM(c)   c, if nothing overlaps store the run's word   withdraws it; the seat names the page
 *              c, otherwise           clear head, store 0
 *   committed  its holder, freeing    CAS to CLAIM           by the kind of run: see sweep.c
 *              its holder, growing    store a longer CLAIM
 *              its holder, freeing    CAS to SPARE           see spare.c
 *   SPARE      anyone, allocating     CAS to HELD
 *              anyone, dissolving     CAS to CLAIM           none is needed; the sweep dissolves it
 *
 * A claimant sets its bit in `heads`, then looks back for a run or claim that reaches it, then
 * ahead for one that begins inside it. Of two that overlap, the later to set its bit sees the other
 * and withdraws; it moves on and does not wait, so a stopped claimant strands only what it asked
 * for.
 *
 * Looking back may stop at any committed run, even if it skips claims inside that run. Such a claim
 * came after the run, or the run would have seen it. It cannot pass its look back until the run is
 * freed, and its look ahead, which comes later still, then sees us. A spare is committed too.
 */
#include "lib/run.h"

#include "lib/actor.h"
#include "lib/gaps.h"
#include "lib/heads.h"

/* Rivals that withdraw at once may all skip a gap that is free. A search that met one starts over.
 */
enum {
    CLAIM_ROUNDS = 4
};

static uint64_t claim_word(const struct actor *actor, uint32_t pages)
{
    return page_make(state_make(TAG_CLAIM, actor->client), pages);
}

static void announce(struct actor *actor, const struct space *space, uint32_t page)
{
    owner_store(&actor->seat->claim, spot_make(space->index, page));
}

static void note_claimed(const struct space *space, uint32_t page, uint32_t end)
{
    heads_note_run(space, page, end);
    raise32(&space->header->high_water, end);
    gaps_note(space, end);
}

void run_withdraw(const struct space *space, uint32_t page)
{
    heads_clear(space, page);
    owner_store(&space->pages[page], 0);
    gaps_note_freed(space, page);
}

bool run_claim_at(struct actor *actor, const struct space *space, uint32_t page, uint32_t pages,
                  uint32_t *next)
{
    uint32_t end = page + pages;
    uint64_t rival = 0;

    actor_visit_page(actor, space, page);
    announce(actor, space, page);
    if (!atomic_compare_exchange_strong(&space->pages[page], &rival, claim_word(actor, pages))) {
        *next = space_run_end(space, page, rival);
        return false;
    }
    heads_set(space, page);

    *next = heads_reach(space, page, 0);
    if (*next <= page) {
        *next = heads_next(space, page + 1, end);
        if (*next == end) {
            note_claimed(space, page, end);
            return true;
        }
    }
    run_withdraw(space, page);
    return false;
}

bool run_claim(struct actor *actor, const struct space *space, uint32_t pages, uint32_t alignment,
               uint32_t ceiling, uint32_t *page)
{
    for (int round = 0; round < CLAIM_ROUNDS; round++) {
        struct gap_request request = {pages, alignment, 0, actor->vacated[space->index]};

        actor->vacated[space->index] = (struct page_range){0};
        while (gaps_find(space, &request, page) && *page + pages <= ceiling) {
            if (run_claim_at(actor, space, *page, pages, &request.from))
                return true;
            gaps_note(space, request.from);
        }
        if (request.from == 0)
            break;
    }
    return false;
}

void run_commit(const struct space *space, uint32_t page, uint64_t word)
{
    owner_store(&space->pages[page], word);
}

bool run_free(struct actor *actor, const struct space *space, uint32_t page, uint64_t word)
{
    announce(actor, space, page);
    /* The claim keeps the first page ours until its bit is clear. The rest is free at once. */
    if (!cas64(&space->pages[page], word, claim_word(actor, 1)))
        return false;
    run_withdraw(space, page);
    actor->vacated[space->index] = (struct page_range){page, space_run_end(space, page, word)};
    return true;
}

bool run_dissolve(struct actor *actor, const struct space *space, const struct run *run)
{
    return page_is_spare(run->word) && run_free(actor, space, run->page, run->word);
}

/* Whether no run or claim begins in [from, end), once the spares there are out of the way. */
static bool make_way(struct actor *actor, const struct space *space, uint32_t from, uint32_t end)
{
    for (; (from = heads_next(space, from, end)) < end; from++) {
        uint64_t word = atomic_load(&space->pages[from]);

        if (!page_is_spare(word) || !run_free(actor, space, from, word))
            return false;
    }
    return true;
}

bool run_resize(struct actor *actor, const struct space *space, uint32_t page, uint32_t pages)
{
    uint64_t word = atomic_load(&space->pages[page]);
    uint32_t old_end = space_run_end(space, page, word);
    uint32_t end = page + pages;

    if (end > old_end) {
        if (end > space_page_count(space) || !make_way(actor, space, old_end, end))
            return false;
        /* A kill from here frees the block with the claim, as it would have been anyway. */
        announce(actor, space, page);
        atomic_store(&space->pages[page], claim_word(actor, pages));
        if (heads_next(space, old_end, end) != end) {
            run_commit(space, page, word);
            gaps_note(space, old_end);
            return false;
        }
    }
    note_claimed(space, page, end);
    run_commit(space, page, page_make(page_state(word), pages));
    return true;
}

void run_recover(struct actor *actor, struct seat *seat)
{
    uint64_t claim = atomic_load(&seat->claim);
    uint32_t page = spot_page(claim);

    if (spot_space(claim) >= SPACE_COUNT)
        return;

    const struct space *space = &actor->heap->spaces[spot_space(claim)];

    if (page >= space_page_count(space))
        return;
    if (page_state(atomic_load(&space->pages[page])) == state_make(TAG_CLAIM, actor->client))
        run_withdraw(space, page);
    else
        gaps_note_freed(space, page); /* it may have died between freeing and saying so */
}

bool run_next_standing(const struct space *space, uint32_t from, uint32_t limit, struct run *run)
{
    limit = min32(limit, space_page_count(space));
    for (; (from = heads_next(space, from, limit)) < limit; from++) {
        uint64_t word = atomic_load(&space->pages[from]);

        /* A slab that does not fit is damage, for the check to find. */
        if (page_is_committed(word) && (!page_is_slab(word) || space_fits_slab(space, from))) {
            *run = (struct run){from, space_run_end(space, from, word), word};
            return true;
        }
    }
    return false;
}

bool run_next(const struct space *space, uint32_t from, uint32_t limit, struct run *run)
{
    for (struct run found; run_next_standing(space, from, limit, &found); from = found.end) {
        if (!page_is_spare(found.word)) {
            *run = found;
            return true;
        }
    }
    return false;
}
