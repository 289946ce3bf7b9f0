/* Lazy coalescing. First fit gives a loop the same run again and again, and to take that run apart
 * and claim it anew is most of the cost. So a thread that frees a run for the second time leaves it
 * standing, and whoever claimed it takes it back with one CAS. run.c has the states.
 *
 * A spare has no owner and counts as free. Its word says all there is to know about it, so a CAS
 * that succeeds is right however often the word has changed in between.
 *
 * A thread flushes before it claims any pages, and before it frees a run that is new to it. Its
 * spares are therefore at most SPARE_DEPTH, and never push its other blocks to higher addresses.
 * Those of other threads go like empty slabs: see reclaim.c.
 */
#include "lib/spare.h"

#include "lib/actor.h"

static bool is_listed(const struct recent_run *list, struct recent_run run)
{
#pragma GCC unroll 4
    for (int i = 0; i < SPARE_DEPTH; i++)
        if (list[i].page == run.page && list[i].pages == run.pages)
            return true;
    return false;
}

static void remember(struct recent_run *list, struct recent_run run)
{
#pragma GCC unroll 4
    for (int i = SPARE_DEPTH - 1; i > 0; i--)
        list[i] = list[i - 1];
    list[0] = run;
}

static bool is_spare(const struct cache *cache, struct recent_run run)
{
    return hint_load(&cache->pages[run.page]) == spare_word(run.pages);
}

uint32_t spare_take(struct cache *cache, uint64_t word, uint32_t alignment)
{
    struct recent_run *claimed = cache->recent.claimed;

#pragma GCC unroll 4
    for (int i = 0; i < SPARE_DEPTH; i++) {
        struct recent_run run = claimed[i];

        /* The client's footprint has covered the page since the claim. */
        if (run.pages == page_length(word) && (run.page & (alignment - 1)) == 0 &&
            is_spare(cache, run) && cas64(&cache->pages[run.page], spare_word(run.pages), word)) {
            /* Threads that once shared a run so come to keep to one each. */
            claimed[i] = claimed[0];
            claimed[0] = run;
            cache->recent.in_use = true;
            return run.page;
        }
    }
    return NO_SPARE;
}

void spare_note_claimed(struct cache *cache, uint32_t page, uint32_t pages)
{
    struct recent_run run = {page, pages};

    if (!is_listed(cache->recent.claimed, run))
        remember(cache->recent.claimed, run);
}

/* Not inlined, so that leaving a spare saves no registers. */
__attribute__((noinline)) static bool free_afresh(struct cache *cache, uint32_t page, uint64_t word)
{
    spare_flush(cache);
    if (space_leaves_spares(cache->space)) {
        /* So that the client's sweep finds a spare that it leaves here later. */
        actor_visit_page(cache->actor, cache->space, page);
        remember(cache->recent.freed, (struct recent_run){page, page_length(word)});
    }
    return run_free(cache->actor, cache->space, page, word);
}

bool spare_free(struct cache *cache, uint32_t page, uint64_t word)
{
    if (!is_listed(cache->recent.freed, (struct recent_run){page, page_length(word)}))
        return free_afresh(cache, page, word);
    cache->recent.in_use = true;
    return cas64(&cache->pages[page], word, spare_word(page_length(word)));
}

static void dissolve(struct cache *cache, const struct recent_run *list)
{
    for (int i = 0; i < SPARE_DEPTH; i++)
        if (is_spare(cache, list[i]))
            run_free(cache->actor, cache->space, list[i].page, spare_word(list[i].pages));
}

void spare_flush(struct cache *cache)
{
    if (!cache->recent.in_use)
        return;
    cache->recent.in_use = false;
    dissolve(cache, cache->recent.claimed);
    dissolve(cache, cache->recent.freed);
}
