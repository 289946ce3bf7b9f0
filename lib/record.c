/* A ref names a record, so records cannot move, and a group (one page of them) goes back to the
 * system only when all are free. The records of nodes are kept in groups of their own: a node can
 * be rebuilt with another record, so compaction can empty those groups.
 *
 *   group    who leaves it                      commit                  recovery
 *   in use   whoever has taken all its records  set the bit, punch      clears the bit
 *   vacant   whoever takes one of its records   CAS on it, clear bit    clears the bit
 *
 * The punch itself frees the records, since a free header is zero. A latecomer's CAS on any other
 * word carries a generation and fails. Both steps hide a taken record from scans for a moment, so
 * the seat names it meanwhile. To clear a bit is always safe.
 */
#include "lib/record.h"

/* An actor takes generations this many at a time, which keeps the counter's cache line quiet. */
enum {
    GENERATION_BATCH = 256
};

uint64_t record_new_generation(struct actor *actor)
{
    if (actor->generation % GENERATION_BATCH == 0) {
        uint64_t next = atomic_fetch_add(&actor->heap->header->generation, GENERATION_BATCH);

        /* The first of a batch is skipped, so no generation is 0, like a word in a hole. */
        actor->generation = next - next % GENERATION_BATCH + 1;
    }
    return generation_of(actor->generation++);
}

static enum record_use use_of(const struct heap *heap, uint32_t index)
{
    return bitmap_test(heap->node_groups, index / RECORD_GROUP) ? USE_NODES : USE_BLOCKS;
}

void record_offer(const struct heap *heap, uint32_t index)
{
    hintset_add(&heap->spare_records[use_of(heap, index)], index / RECORD_GROUP);
}

static void reveal(const struct heap *heap, uint32_t index)
{
    if (unlikely(bitmap_test(heap->vacant_groups, index / RECORD_GROUP)))
        bitmap_clear(heap->vacant_groups, index / RECORD_GROUP);
}

static bool take_at(struct actor *actor, uint32_t index)
{
    _Atomic uint64_t *header = &actor->heap->records[index].header;

    if (atomic_load(header) != 0)
        return false;
    actor_visit(actor, FOOTPRINT_RECORDS, index);
    owner_store(&actor->seat->record, index);

    bool taken = cas64(header, 0, header_make(RECORD_BUILDING, actor->client, 0));

    if (taken)
        reveal(actor->heap, index);
    owner_store(&actor->seat->record, 0);
    return taken;
}

static bool take_between(struct actor *actor, uint32_t from, uint32_t end, uint32_t *index)
{
    for (*index = max32(from, 1); *index < end; ++*index)
        if (take_at(actor, *index))
            return true;
    return false;
}

static bool take_offered(struct actor *actor, enum record_use use, uint32_t *index)
{
    const struct hintset *spare = &actor->heap->spare_records[use];
    uint32_t end = records_end(actor->heap) / RECORD_GROUP;

    for (uint32_t group = 0; (group = hintset_next(spare, group)) < end; group++) {
        uint32_t first = group * RECORD_GROUP;

        if (take_between(actor, first, first + RECORD_GROUP, index))
            return true;
        hintset_remove(spare, group);
        /* Whoever freed a record during that scan found the group still on offer. */
        if (take_between(actor, first, first + RECORD_GROUP, index)) {
            hintset_add(spare, group);
            return true;
        }
    }
    return false;
}

static bool take_new(struct actor *actor, enum record_use use, uint32_t *index)
{
    struct heap *heap = actor->heap;

    for (uint32_t first = records_end(heap) / RECORD_GROUP * RECORD_GROUP;
         first < heap->shape.records; first += RECORD_GROUP) {
        if (use == USE_NODES)
            bitmap_set(heap->node_groups, first / RECORD_GROUP);
        raise32(&heap->header->record_end, first + RECORD_GROUP);
        record_offer(heap, first);
        if (take_between(actor, first, first + RECORD_GROUP, index))
            return true;
    }
    return false;
}

enum cause record_take(struct actor *actor, enum record_use use, uint32_t *index)
{
    uint32_t from = actor->record_from[use];

    if (actor->spare_records[use] != 0) {
        *index = actor->spare_records[use];
        actor->spare_records[use] = 0;
        return CAUSE_NONE;
    }
    if (take_between(actor, from, (uint32_t)round_up(from, RECORD_GROUP), index) ||
        take_offered(actor, use, index) || take_new(actor, use, index) ||
        take_offered(actor, use == USE_NODES ? USE_BLOCKS : USE_NODES, index) ||
        take_between(actor, 0, records_end(actor->heap), index)) {
        actor->record_from[use] = *index + 1;
        return CAUSE_NONE;
    }
    return CAUSE_RECORDS_FULL;
}

bool record_reserve(struct actor *actor, enum record_use use, uint32_t group)
{
    uint32_t index;

    record_drop_spare(actor);
    if (!take_between(actor, group * RECORD_GROUP, (group + 1) * RECORD_GROUP, &index))
        return false;
    actor->spare_records[use] = index;
    return true;
}

void record_prepare(struct record *record, uint64_t generation, uint64_t place, uint64_t first_cell)
{
    owner_store(&record->place, place);
    for (int i = 0; i < CHAIN_COUNT; i++)
        owner_store(&record->links[i], ref_make(generation, 0));
    owner_store(&record->note, 0);
    owner_store(&record->cells[0], first_cell);
    for (int i = 1; i < RECORD_CELLS; i++)
        owner_store(&record->cells[i], cell_empty(generation));
}

static void record_free(struct heap *heap, uint32_t index)
{
    atomic_store(&heap->records[index].header, 0);
    record_offer(heap, index);
}

void record_put(struct actor *actor, uint32_t index)
{
    uint32_t *spare = &actor->spare_records[use_of(actor->heap, index)];

    if (*spare != 0) {
        record_free(actor->heap, index);
        return;
    }
    owner_store(&actor->heap->records[index].header,
                header_make(RECORD_BUILDING, actor->client, 0));
    *spare = index;
}

void record_drop_spare(struct actor *actor)
{
    for (int use = 0; use < USE_COUNT; use++) {
        if (actor->spare_records[use] != 0)
            record_free(actor->heap, actor->spare_records[use]);
        actor->spare_records[use] = 0;
    }
}

bool record_punch(struct actor *actor, uint32_t group)
{
    struct heap *heap = actor->heap;
    uint32_t first = group * RECORD_GROUP;
    uint64_t offset = heap_offset_of(heap, &heap->records[first]);
    uint32_t taken = 0;
    bool punched = false;

    /* Part of a system page is zeroed byte by byte, which would free a header too early. */
    if (group == 0 || heap->host.page_size != HEAP_PAGE_SIZE || offset % HEAP_PAGE_SIZE != 0)
        return false;
    while (taken < RECORD_GROUP && take_at(actor, first + taken))
        taken++;
    if (taken == RECORD_GROUP) {
        owner_store(&actor->seat->record, first);
        bitmap_set(heap->vacant_groups, group);
        punched = heap->host.punch(&heap->host, offset, HEAP_PAGE_SIZE);
        if (punched)
            record_offer(heap, first);
        else
            reveal(heap, first);
        owner_store(&actor->seat->record, 0);
    }
    while (!punched && taken != 0)
        record_free(heap, first + --taken);
    return punched;
}

void record_recover(const struct heap *heap, struct seat *seat)
{
    uint32_t index = atomic_load(&seat->record);

    if (index != 0 && index < records_end(heap))
        reveal(heap, index);
    owner_store(&seat->record, 0);
}
