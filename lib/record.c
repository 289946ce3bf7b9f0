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

void record_offer(const struct heap *heap, uint32_t index)
{
    hintset_add(&heap->spare_records, index / RECORD_GROUP);
}

static bool take_between(struct actor *actor, uint32_t from, uint32_t end, uint32_t *index)
{
    for (uint32_t i = max32(from, 1); i < end; i++) {
        _Atomic uint64_t *header = &actor->heap->records[i].header;

        if (atomic_load(header) != 0)
            continue;
        actor_visit(actor, FOOTPRINT_RECORDS, i);
        if (cas64(header, 0, header_make(RECORD_BUILDING, actor->client, 0))) {
            actor->record_from = i + 1;
            *index = i;
            return true;
        }
    }
    return false;
}

static bool take_offered(struct actor *actor, uint32_t *index)
{
    const struct hintset *spare = &actor->heap->spare_records;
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

static bool take_new(struct actor *actor, uint32_t *index)
{
    struct heap *heap = actor->heap;

    for (uint32_t first = records_end(heap) / RECORD_GROUP * RECORD_GROUP;
         first < heap->shape.records; first += RECORD_GROUP) {
        raise32(&heap->header->record_end, first + RECORD_GROUP);
        record_offer(heap, first);
        if (take_between(actor, first, first + RECORD_GROUP, index))
            return true;
    }
    return false;
}

enum cause record_take(struct actor *actor, uint32_t *index)
{
    uint32_t from = actor->record_from;

    if (actor->spare_record != 0) {
        *index = actor->spare_record;
        actor->spare_record = 0;
        return CAUSE_NONE;
    }
    if (take_between(actor, from, (uint32_t)round_up(from, RECORD_GROUP), index) ||
        take_offered(actor, index) || take_new(actor, index) ||
        take_between(actor, 0, records_end(actor->heap), index))
        return CAUSE_NONE;
    return CAUSE_RECORDS_FULL;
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
    if (actor->spare_record != 0) {
        record_free(actor->heap, index);
        return;
    }
    owner_store(&actor->heap->records[index].header,
                header_make(RECORD_BUILDING, actor->client, 0));
    actor->spare_record = index;
}

void record_drop_spare(struct actor *actor)
{
    if (actor->spare_record != 0)
        record_free(actor->heap, actor->spare_record);
    actor->spare_record = 0;
}
