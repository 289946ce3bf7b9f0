#include "lib/stats.h"

#include "lib/pool_state.h"
#include "lib/reserve.h"

/* The work in one step, and what each thing costs, in about nanoseconds. */
enum {
    STEP_BUDGET = 1000 * 1000,
    RECORD_COST = 20,
    RUN_COST = 50,
};

enum {
    BATCH_RUNS = 16,
    PREFETCH_SLOTS = 128, /* past these, the processor has seen the pattern */
};

void stats_begin(struct stats_scan *scan, const struct heap *heap)
{
    const struct space *space = &heap->spaces[SPACE_BLOCKS];

    __builtin_memset(scan, 0, sizeof(*scan));
    scan->heap = heap;
    scan->record = 1;
    scan->stats.class_count = space->class_count;
    scan->stats.reserved_bytes = page_bytes(space->reserved_end);
    for (uint32_t i = 0; i < space->class_count; i++) {
        struct stats_class *row = &scan->stats.classes[i];

        row->block_size = space->classes[i].size;
        row->reserved_blocks = reserve_slabs(&heap->shape, i) * space->classes[i].count;
        row->fallbacks = hint_load(&heap->fallbacks[i]);
        scan->stats.fallbacks += row->fallbacks;
    }
}

void stats_begin_pages(struct stats_scan *scan, const struct heap *heap)
{
    stats_begin(scan, heap);
    scan->record = RECORD_LIMIT;
}

static void credit(struct stats_holding *holding, uint64_t blocks, uint64_t size)
{
    holding->used_blocks += blocks;
    holding->used_bytes += blocks * size;
}

static void count_blocks(struct stats *stats, uint32_t state, uint64_t blocks, uint64_t size)
{
    stats->used_blocks += blocks;
    stats->used_bytes += blocks * size;
    if (state_tag(state) == TAG_HELD && state_payload(state) <= CLIENT_MAX)
        credit(&stats->clients[state_payload(state)], blocks, size);
    else if (state_tag(state) == TAG_SHARED)
        stats->shared_blocks += blocks;
    else if (state_tag(state) == TAG_ARENA)
        credit(&stats->holders[HOLDER_ARENA], blocks, size);
    else if (state == STATE_FREE || state_is_in_pool(state))
        credit(&stats->holders[HOLDER_POOL], blocks, size);
    else
        credit(&stats->holders[HOLDER_FENCE], blocks, size);
}

typedef uint32_t lanes __attribute__((vector_size(16)));
typedef uint64_t lane_pairs __attribute__((vector_size(16)));
typedef _Atomic uint64_t slot_pair __attribute__((may_alias));

enum {
    LANES = sizeof(lanes) / sizeof(uint32_t)
};

/* Most slabs have one holder. This finds that out, four slots at a time, from whether the bits that
 * any used slot has are those that all of them have. Each word is read once, as a hint. */
static bool count_alike(struct stats *stats, const struct size_class *size_class,
                        const _Atomic uint32_t *slots)
{
    lanes any = {0}, all = ~any, used = any;
    uint32_t whole = size_class->count - size_class->count % LANES;

    for (uint32_t i = 0; i < whole; i += LANES) {
        /* No atomic load is as wide as a vector, and a plain one would be a data race. */
        const slot_pair *pairs = (const slot_pair *)&slots[i];
        lanes states = (lanes)(lane_pairs){hint_load(&pairs[0]), hint_load(&pairs[1])};

        any |= states;
        all &= states | (lanes)(states == STATE_FREE);
        used -= (lanes)(states != STATE_FREE);
    }

    uint32_t state = any[0] | any[1] | any[2] | any[3];
    uint32_t count = used[0] + used[1] + used[2] + used[3];

    if (count != 0 && state != (all[0] & all[1] & all[2] & all[3]))
        return false;
    for (uint32_t i = whole; i < size_class->count; i++) {
        uint32_t last = hint_load(&slots[i]);

        if (last != STATE_FREE && last != state)
            return false;
        count += last != STATE_FREE;
    }
    count_blocks(stats, state, state_is_free(state) ? 0 : count, size_class->size);
    return true;
}

/* Which client has a slot, or whether it is free, is not worth a branch: it cannot be predicted. */
static void count_slots(struct stats *stats, const struct size_class *size_class, uint32_t slab)
{
    const _Atomic uint32_t *slots = class_slots(size_class, slab);
    uint64_t size = size_class->size, held = 0;

    if (count_alike(stats, size_class, slots))
        return;
    for (uint32_t i = 0, count = size_class->count; i < count; i++) {
        uint32_t state = hint_load(&slots[i]);
        uint32_t client = (state ^ state_make(TAG_HELD, 0)) & -(uint32_t)(state != STATE_FREE);

        if (likely(client <= CLIENT_MAX)) {
            credit(&stats->clients[client], 1, size);
            held += state != STATE_FREE;
        } else if (!state_is_free(state)) {
            count_blocks(stats, state, 1, size);
        }
    }
    stats->clients[0] =
        (struct stats_holding){0}; /* no client has this id; it got the free slots */
    stats->used_blocks += held;
    stats->used_bytes += held * size;
}

/* A pool holds the objects that are in it, and there a FREE slot is one of those. */
static void count_pool_slots(struct stats *stats, const struct size_class *size_class,
                             uint32_t slab)
{
    for (uint32_t i = 0; i < size_class->count; i++) {
        uint32_t state = hint_load(class_slots(size_class, slab) + i);

        count_blocks(stats, state, state != state_pooled(STAGE_RAW), size_class->size);
    }
}

/* Returns how many slots are in use. */
static uint64_t count_slab(struct stats *stats, const struct space *space, const struct run *run)
{
    const struct size_class *size_class = &space->classes[slab_word_class(run->word)];
    struct stats_class *row = &stats->classes[slab_word_class(run->word)];
    uint64_t before = stats->used_blocks;

    if (page_is_pooled(run->word))
        count_pool_slots(stats, size_class, run->page);
    else
        count_slots(stats, size_class, run->page);

    uint64_t used = stats->used_blocks - before;

    row->slabs++;
    row->used_blocks += used;
    row->free_blocks += size_class->count - used;
    if (space_reserves(space, run->page))
        stats->set_aside_bytes += page_bytes(space->slab_pages) - used * size_class->size;
    if (used < size_class->count && slab_is_common(run->word))
        stats->largest_free_bytes = max64(stats->largest_free_bytes, size_class->size);
    return used;
}

static void count_gap(struct stats_scan *scan, uint32_t end)
{
    if (end <= scan->used_end)
        return;
    scan->stats.free_runs++;
    if (!space_is_strict(&scan->heap->spaces[SPACE_BLOCKS]))
        scan->stats.largest_free_bytes =
            max64(scan->stats.largest_free_bytes, page_bytes(end - scan->used_end));
}

static void count_run(struct stats_scan *scan, const struct space *space, const struct run *run)
{
    struct stats *stats = &scan->stats;

    if (page_is_slab(run->word)) {
        if (count_slab(stats, space, run) == 0 && slab_is_common(run->word) &&
            !space_keeps_slab(space, run->page))
            return;
    } else {
        count_blocks(stats, page_state(run->word), 1, page_bytes(run->end - run->page));
        stats->run_blocks++;
        stats->run_bytes += page_bytes(run->end - run->page);
    }
    count_gap(scan, run->page);
    scan->used_end = run->end;
}

/* Each slab's slots begin with a miss in the cache and the TLB, so those of several are fetched at
 * once. Returns how many slots the run has. */
static uint32_t prefetch_slots(const struct space *space, const struct run *run)
{
    if (!page_is_slab(run->word))
        return 0;

    const struct size_class *size_class = &space->classes[slab_word_class(run->word)];

    for (uint32_t i = 0; i < min32(size_class->count, PREFETCH_SLOTS);
         i += CACHE_LINE / sizeof(uint32_t))
        __builtin_prefetch((const void *)(class_slots(size_class, run->page) + i));
    return size_class->count;
}

static bool count_pages(struct stats_scan *scan)
{
    const struct space *space = &scan->heap->spaces[SPACE_BLOCKS];
    struct run runs[BATCH_RUNS];

    for (uint32_t spent = 0; spent < STEP_BUDGET;) {
        uint32_t count = 0;

        while (count < BATCH_RUNS && run_next(space, scan->page, space->page_limit, &runs[count])) {
            spent += RUN_COST + prefetch_slots(space, &runs[count]);
            scan->page = runs[count++].end;
        }
        for (uint32_t i = 0; i < count; i++)
            count_run(scan, space, &runs[i]);
        if (count < BATCH_RUNS) {
            scan->page = space->page_limit;
            return true;
        }
    }
    return false;
}

/* A block counts once for a client that is in two of its cells, and once for all its names. */
static void count_cell(struct stats_scan *scan, uint32_t record, uint64_t cell, uint64_t size)
{
    uint32_t *last = &scan->last_record[cell_client(cell)];
    struct stats_holding *holding = &scan->stats.clients[cell_client(cell)];

    if (cell_kind(cell) == CELL_EMPTY)
        return;
    if (cell_kind(cell) != CELL_HELD) {
        enum holder_kind kind = cell_kind(cell) == CELL_NAMED ? HOLDER_NAME : HOLDER_CHANNEL;

        last = &scan->last_record_of_kind[kind];
        holding = &scan->stats.holders[kind];
    }
    if (*last != record)
        credit(holding, 1, size);
    *last = record;
}

static void count_chain(struct stats_scan *scan, uint64_t ref, enum chain chain, uint64_t size)
{
    struct cell_walk walk = chain_walk(scan->heap, ref, chain);

    walk.position = RECORD_CELLS;
    for (_Atomic uint64_t *cell; (cell = chain_next(&walk));) {
        count_cell(scan, ref_record(ref), hint_load(cell), size);
        if (chain == CHAIN_NAMES && scan->last_record_of_kind[HOLDER_NAME] == ref_record(ref))
            return;
    }
}

/* Not a holder_walk: this is exact, and faster for the usual record with no chains. */
static void count_holders(struct stats_scan *scan, uint64_t ref)
{
    struct record *record = &scan->heap->records[ref_record(ref)];
    struct block block;

    if (hold_block(scan->heap, ref_record(ref), &block))
        return;
    for (int i = 0; i < RECORD_CELLS; i++)
        count_cell(scan, ref_record(ref), hint_load(&record->cells[i]), block.size);
    for (enum chain chain = 0; chain < CHAIN_COUNT; chain++)
        if (unlikely(ref_record(hint_load(&record->links[chain])) != 0))
            count_chain(scan, ref, chain, block.size);
}

static void count_record(struct stats_scan *scan, uint32_t index)
{
    struct record *record = &scan->heap->records[index];
    uint64_t header = hint_load(&record->header);
    struct record *base = record;

    if (header_kind(header) == RECORD_EXTENSION)
        base = record_of(scan->heap, hint_load(&record->place));
    else if (!header_is_open(header))
        return;
    if (!base)
        return;

    enum object_kind object = place_object(hint_load(&base->place));

    if (object == OBJECT_CHANNEL && base == record && scan->visit_channel)
        scan->visit_channel(scan, ref_make(generation_of(header), index));
    if (object != OBJECT_BLOCK)
        return;
    for (int i = 0; i < RECORD_CELLS; i++)
        scan->stats.names += cell_kind(hint_load(&record->cells[i])) == CELL_NAMED;
    if (base == record)
        count_holders(scan, ref_make(generation_of(header), index));
}

/* Whether a record has no chains, and no holder that is not a client. */
static bool is_clients_alone(const struct record *record)
{
    bool others = false;

    for (int i = 0; i < RECORD_CELLS; i++)
        others |= cell_kind(hint_load(&record->cells[i])) > CELL_HELD;
    for (enum chain chain = 0; chain < CHAIN_COUNT; chain++)
        others |= ref_record(hint_load(&record->links[chain])) != 0;
    return !others;
}

static bool count_records(struct stats_scan *scan)
{
    uint32_t end = records_end(scan->heap);

    for (uint32_t budget = STEP_BUDGET / RECORD_COST;
         (scan->record = records_next(scan->heap, scan->record, end)) < end && budget != 0;
         budget--, scan->record++)
        if (!scan->skips_clients || !is_clients_alone(&scan->heap->records[scan->record]))
            count_record(scan, scan->record);
    return scan->record >= end;
}

bool stats_step(struct stats_scan *scan)
{
    const struct space *space = &scan->heap->spaces[SPACE_BLOCKS];
    struct stats *stats = &scan->stats;

    if (!count_pages(scan) || !count_records(scan))
        return false;

    uint32_t page_count = space_page_count(space);

    count_gap(scan, page_count);
    scan->used_end = page_count;
    stats->size_bytes = page_bytes(page_count);
    stats->free_bytes = stats->size_bytes - min64(stats->used_bytes, stats->size_bytes);
    if (space_is_strict(space))
        stats->set_aside_bytes = stats->free_bytes;
    stats->high_water_bytes = page_bytes(min32(hint_load(&space->header->high_water), page_count));
    return true;
}
