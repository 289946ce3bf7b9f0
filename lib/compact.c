#include "lib/compact.h"

#include "lib/arena_slab.h"
#include "lib/gaps.h"
#include "lib/punch.h"
#include "lib/record.h"

/* The work in one step, and what each thing costs, in about nanoseconds. */
enum {
    STEP_BUDGET = 1000 * 1000,
    RUN_COST = 300,
    SLOT_COST = 2,
};

/* A move makes room for others, and one that a lookup defeats may succeed the next time. */
enum {
    ROUNDS_MAX = 4
};

static void finish_recall(struct compaction *compaction, const struct space *space)
{
    if (compaction->recall.count != 0)
        compaction->budget = 0;
    slab_recall_finish(compaction->pack.actor, space, &compaction->recall);
}

/* Takes the slabs from their owners, frees the empty ones and the spare runs, and puts every gap
 * and every slab with room on offer, whatever the hints have lost. */
static bool settle(struct compaction *compaction, const struct space *space)
{
    struct actor *actor = compaction->pack.actor;
    struct run run;
    bool done = false;

    gaps_note(space, 0);
    /* A batch is finished here and not by slab_recall(), so that its barrier ends the step. */
    while (compaction->budget > 0 && compaction->recall.count < RECALL_BATCH - 1 &&
           !(done = !run_next_standing(space, compaction->cursor, space->page_limit, &run))) {
        compaction->cursor = run.end;
        compaction->budget -= RUN_COST;
        gaps_note(space, run.end);
        run_dissolve(actor, space, &run);
        if (space->index == SPACE_BLOCKS && arena_slab_trim(actor, &run))
            compaction->budget -=
                SLOT_COST * (int64_t)space->classes[slab_word_class(run.word)].count;
        if (!slab_is_common(run.word))
            continue;
        compaction->budget -= SLOT_COST * (int64_t)space->classes[slab_word_class(run.word)].count;
        if (slab_is_ownerless(run.word))
            slab_settle(actor, space, run.page);
        else if (!space_reserves(space, run.page))
            slab_recall(actor, space, &compaction->recall, &run);
    }
    finish_recall(compaction, space);
    return done;
}

static bool pack(struct compaction *compaction, const struct space *space)
{
    if (!compaction->begun)
        pack_space_begin(&compaction->pack, space);
    return pack_space_step(&compaction->pack, space, &compaction->budget);
}

static bool pack_records(struct compaction *compaction, const struct space *space)
{
    (void)space;
    if (!compaction->begun)
        pack_records_begin(&compaction->pack);
    return pack_records_step(&compaction->pack, &compaction->budget);
}

static bool release_pages(struct compaction *compaction, const struct space *space)
{
    return (space->index == SPACE_BLOCKS && compaction->keep_blocks) ||
           punch_space(compaction->pack.actor, space, &compaction->cursor, &compaction->budget);
}

static bool release_records(struct compaction *compaction, const struct space *space)
{
    (void)space;
    return punch_records(compaction->pack.actor, &compaction->cursor, &compaction->budget);
}

/* Records are released before each packing of nodes, so that no node settles in an empty group. */
static const struct phase {
    bool (*run)(struct compaction *compaction, const struct space *space);
    enum space_index space;
    bool repeats; /* with the phase before it, while it finds something to move */
} phases[] = {
    {settle, SPACE_BLOCKS, false},        {pack, SPACE_BLOCKS, true},
    {release_pages, SPACE_BLOCKS, false}, {release_records, SPACE_TABLES, false},
    {pack_records, SPACE_TABLES, false},  {release_records, SPACE_TABLES, false},
    {settle, SPACE_TABLES, false},        {pack, SPACE_TABLES, true},
    {release_pages, SPACE_TABLES, false}, {release_records, SPACE_TABLES, false},
};

void compaction_begin(struct compaction *compaction, struct actor *actor, bool keep_blocks)
{
    *compaction = (struct compaction){.pack.actor = actor, .keep_blocks = keep_blocks};
}

/* Clients may need the free slots of the slabs that were being filled. */
static void let_go(struct actor *actor)
{
    record_drop_spare(actor);
    for (int i = 0; i < SPACE_COUNT; i++) {
        cache_flush(&actor->caches[i]);
        for (uint32_t class_id = 0; class_id < CLASS_MAX; class_id++)
            actor->caches[i].shelves[class_id].adopt_from = 0;
    }
}

static void next_phase(struct compaction *compaction)
{
    bool repeats = phases[compaction->phase].repeats;

    if (repeats && compaction->pack.moves != compaction->moves_before &&
        ++compaction->round < ROUNDS_MAX) {
        compaction->phase--;
    } else {
        compaction->phase++;
        if (repeats)
            compaction->round = 0;
    }
    compaction->moves_before = compaction->pack.moves;
    compaction->cursor = 0;
    compaction->begun = false;
}

bool compaction_step(struct compaction *compaction)
{
    const uint32_t count = sizeof(phases) / sizeof(phases[0]);
    struct actor *actor = compaction->pack.actor;

    compaction->budget = STEP_BUDGET;
    let_go(actor);
    while (compaction->phase < count && compaction->budget > 0) {
        const struct phase *phase = &phases[compaction->phase];
        bool done = phase->run(compaction, &actor->heap->spaces[phase->space]);

        compaction->begun = true;
        let_go(actor);
        if (done)
            next_phase(compaction);
    }
    return compaction->phase == count;
}

bool compaction_rest(struct compaction *compaction)
{
    for (compaction->budget = STEP_BUDGET;
         compaction->budget > 0 && compaction->pack.move.ref != 0;)
        pack_advance_move(&compaction->pack, &compaction->budget);
    return compaction->pack.move.ref == 0;
}

void compaction_cancel(struct compaction *compaction)
{
    move_cancel(compaction->pack.actor, &compaction->pack.move);
}
