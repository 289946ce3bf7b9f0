/* A sweep acts as the dead client, from that client's own seat, with the operations that any live
 * client uses. What it leaves half done therefore looks like more of the client's work, and the
 * next sweep finishes it: there is no log, and no recovery of recovery.
 */
#include "lib/sweep.h"

#include "lib/arena_life.h"
#include "lib/arena_slab.h"
#include "lib/message.h"
#include "lib/move.h"
#include "lib/name.h"
#include "lib/pool_chunk.h"

/* The work in one step, and what each thing costs, in about nanoseconds. */
enum {
    STEP_BUDGET = 1000 * 1000,
    RECORD_COST = 30,
    RUN_COST = 300,
    SLOT_COST = 2,
};

/* The client's own seat comes first: an earlier sweep may have left a claim there, and the rest of
 * this one is about to write over it. */
static bool finish_operations(struct sweep *sweep)
{
    struct actor *actor = &sweep->actor;
    struct heap *heap = actor->heap;

    run_recover(actor, actor->seat);
    record_recover(heap, actor->seat);
    name_recover(actor, actor->seat);
    for (uint32_t i = seats_first(heap); i < seats_end(heap); i++) {
        if (seat_client(heap, i) == actor->client) {
            run_recover(actor, &heap->seats[i]);
            record_recover(heap, &heap->seats[i]);
            name_recover(actor, &heap->seats[i]);
            message_recover(actor, &heap->seats[i]);
            pool_recover_seat(actor, &heap->seats[i]);
            arena_recover(actor, &heap->seats[i]);
        }
    }
    move_recover(actor);
    return true;
}

static uint64_t footprint_of(const struct sweep *sweep, enum footprint which)
{
    return atomic_load(&sweep->actor.entry->footprints[which]);
}

static void sweep_record(struct sweep *sweep, uint32_t index)
{
    const struct record *record = &sweep->actor.heap->records[index];
    uint64_t header = sweep->keeps_blocks ? atomic_load(&record->header) : 0;

    if (header_is_open(header) && place_object(atomic_load(&record->place)) == OBJECT_BLOCK)
        hold_settle(&sweep->actor, ref_make(generation_of(header), index));
    else
        hold_recover(&sweep->actor, index);
}

static bool sweep_records(struct sweep *sweep)
{
    uint64_t footprint = footprint_of(sweep, FOOTPRINT_RECORDS);
    uint32_t end = min32(footprint_end(footprint), records_end(sweep->actor.heap));
    uint32_t from = max32(sweep->cursor, max32(footprint_begin(footprint), 1));
    int64_t deadline = heap_clock(sweep->actor.heap) + STEP_BUDGET;

    for (uint32_t budget = STEP_BUDGET / RECORD_COST;
         (from = records_next(sweep->actor.heap, from, end)) < end && budget != 0; budget--) {
        sweep_record(sweep, from++);
        if (from % RECORD_GROUP == 0 && heap_clock(sweep->actor.heap) > deadline)
            break;
    }
    sweep->cursor = from;
    return from >= end;
}

static void sweep_run(struct sweep *sweep, const struct space *space, const struct run *run)
{
    struct actor *actor = &sweep->actor;
    bool keep = sweep->keeps_blocks && space->index == SPACE_BLOCKS;
    struct block block;

    if (run_dissolve(actor, space, run))
        return;
    if (page_is_pooled(run->word))
        pool_recover_chunk(actor, space, run);
    if (page_is_slab(run->word)) {
        if (!keep)
            slab_recover_slots(actor, space, run);
        slab_recover(actor, space, run);
    } else if (!keep && page_state(run->word) == state_make(TAG_HELD, actor->client) &&
               !block_find(space, page_bytes(run->page), &block) &&
               block_is_private_to(&block, actor)) {
        block_release(actor, &block);
    }
}

static bool sweep_space(struct sweep *sweep, enum space_index index)
{
    const struct space *space = &sweep->actor.heap->spaces[index];
    uint64_t footprint = footprint_of(sweep, (enum footprint)index);
    struct run run = {.end = max32(sweep->cursor, footprint_begin(footprint))};

    for (uint32_t spent = 0; spent < STEP_BUDGET; spent += RUN_COST) {
        if (!run_next_standing(space, run.end, footprint_end(footprint), &run))
            return true;
        sweep_run(sweep, space, &run);
        if (index == SPACE_BLOCKS)
            arena_slab_recover(&sweep->actor, &run);
        if (page_is_slab(run.word))
            spent += SLOT_COST * space->classes[slab_word_class(run.word)].count;
    }
    sweep->cursor = run.end;
    return false;
}

static bool sweep_tables(struct sweep *sweep)
{
    return sweep_space(sweep, SPACE_TABLES);
}

static bool sweep_blocks(struct sweep *sweep)
{
    return sweep_space(sweep, SPACE_BLOCKS);
}

/* Last, because a slab is known to be the client's by the seat in its word. */
static bool vacate_seats(struct sweep *sweep)
{
    struct heap *heap = sweep->actor.heap;

    for (uint32_t i = seats_first(heap); i < seats_end(heap); i++) {
        if (seat_client(heap, i) == sweep->actor.client) {
            owner_store(&heap->seats[i].hazard, 0);
            seat_vacate(&heap->seats[i], sweep->actor.entry);
        }
    }
    return true;
}

/* Each returns true when it is done, and keeps its place in sweep->cursor until then. Only the
 * first two may allocate: the third gives up the sweep's own slabs without telling its cache. */
static bool (*const phases[])(struct sweep *) = {
    finish_operations, sweep_records, sweep_tables, sweep_blocks, vacate_seats,
};

void sweep_begin(struct sweep *sweep, struct heap *heap, uint32_t client)
{
    __builtin_memset(sweep, 0, offsetof(struct sweep, actor));
    actor_open_home(&sweep->actor, heap, client);
}

bool sweep_step(struct sweep *sweep)
{
    const uint32_t count = sizeof(phases) / sizeof(phases[0]);

    while (sweep->phase < count && phases[sweep->phase](sweep)) {
        sweep->phase++;
        sweep->cursor = 0;
    }
    sweep->blocks = sweep->actor.released_blocks;
    sweep->bytes = sweep->actor.released_bytes;
    return sweep->phase == count;
}
