#include "lib/reclaim.h"

#include "lib/actor.h"
#include "lib/arena_slab.h"
#include "lib/gaps.h"

/* Runs looked at for each claim that would raise the high-water mark: the least, and the most. */
enum {
    TIDY_MIN = 8,
    TIDY_MAX = 4096
};

/* A free can miss its slab's dirty flag: it may be stopped or killed first, or lose the slab under
 * it. To read every slot before each refusal would take too long in a large heap, so one reclaim
 * reads this many in slabs that say they are full, and the next goes on from there. */
enum {
    RECHECK_SLOTS = 1 << 18
};

/* Goes on round the space, freeing spare runs and ownerless slabs that have become empty. */
static void tidy(struct cache *cache, uint32_t pages)
{
    const struct space *space = cache->space;
    uint32_t high_water = hint_load(&space->header->high_water);
    uint32_t budget = min32(TIDY_MIN + 2 * (pages / space->slab_pages), TIDY_MAX);
    struct run run;

    for (; budget != 0; budget--) {
        if (!run_next_standing(space, cache->tidy_from, high_water, &run)) {
            cache->tidy_from = 0;
            return;
        }
        cache->tidy_from = run.end;
        run_dissolve(cache->actor, space, &run);
        if (slab_is_ownerless(run.word) && !space_keeps_slab(space, run.page) &&
            slab_is_dirty(space, run.page) && slab_is_empty(space, run.page, run.word))
            slab_settle(cache->actor, space, run.page);
    }
}

bool reclaim_claim(struct cache *cache, uint32_t pages, uint32_t alignment, uint32_t *page)
{
    const struct space *space = cache->space;

    spare_flush(cache);
    if (run_claim(cache->actor, space, pages, alignment, hint_load(&space->header->high_water),
                  page))
        return true;
    tidy(cache, pages);
    return run_claim(cache->actor, space, pages, alignment, space->page_limit, page);
}

void reclaim_all(struct cache *cache, uint32_t least_class)
{
    const struct space *space = cache->space;
    struct recall recall = {.count = 0};
    struct run run = {.end = 0};
    uint32_t *recheck_from = &cache->actor->recheck_from[space->index];
    uint32_t rechecked = 0;

    cache_flush(cache);
    gaps_note(space, 0);
    while (run_next_standing(space, run.end, space->page_limit, &run)) {
        gaps_note(space, run.end);
        run_dissolve(cache->actor, space, &run);
        if (HEAP_SHARED && space->index == SPACE_BLOCKS)
            arena_slab_trim(cache->actor, &run);
        if (!slab_is_common(run.word))
            continue;

        bool suits = slab_word_class(run.word) >= least_class;
        bool empty = slab_is_empty(space, run.page, run.word);

        if (HEAP_SHARED && !slab_is_ownerless(run.word)) {
            if ((empty && !space_keeps_slab(space, run.page)) ||
                (suits && slab_has_room(space, run.page, run.word)))
                slab_recall(cache->actor, space, &recall, &run);
        } else if (empty || (suits && slab_is_dirty(space, run.page))) {
            slab_settle(cache->actor, space, run.page);
        } else if (suits && run.page >= *recheck_from && rechecked < RECHECK_SLOTS) {
            rechecked += space->classes[slab_word_class(run.word)].count;
            *recheck_from = run.end;
            slab_settle(cache->actor, space, run.page);
        }
    }
    if (least_class < CLASS_MAX && rechecked < RECHECK_SLOTS)
        *recheck_from = 0;
    if (HEAP_SHARED)
        slab_recall_finish(cache->actor, space, &recall);
}
