/* The table of records: taking a free one and giving it back. hold.c gives them their meaning. */
#pragma once

#include "lib/actor.h"
#include "lib/cell.h"

/* No record at or past this has been used. Record 0 never is. */
static inline uint32_t records_end(const struct heap *heap)
{
    return min32(atomic_load(&heap->header->record_end), heap->shape.records);
}

/* The first record at or after `index` that a scan must look at; it may be past the end. Reading
 * the others would allocate the pages that record_punch() gave back. */
static inline uint32_t records_next(const struct heap *heap, uint32_t index, uint32_t end)
{
    while (index < end && bitmap_test(heap->vacant_groups, index / RECORD_GROUP))
        index += RECORD_GROUP - index % RECORD_GROUP;
    return index;
}

/* The record of a ref or link that may be any number at all, or NULL. */
static inline struct record *record_of(const struct heap *heap, uint64_t ref)
{
    uint32_t index = ref_record(ref);

    return index != 0 && index < records_end(heap) ? &heap->records[index] : NULL;
}

/* Whether the block behind a ref can be held at this moment. */
static inline bool record_is_open(const struct heap *heap, uint64_t ref)
{
    const struct record *record = record_of(heap, ref);

    return record && header_serves(atomic_load(&record->header), ref);
}

/* Takes a record, which is then BUILDING in the name of the actor's client. */
enum cause record_take(struct actor *actor, enum record_use use, uint32_t *index);

/* Makes a free record of this group the one that the next record_take() for `use` returns. */
bool record_reserve(struct actor *actor, enum record_use use, uint32_t group);

/* Gives the memory of a group back to the system, if all its records are free. */
bool record_punch(struct actor *actor, uint32_t group);

/* Makes sure that scans see the record, if any, that a seat of a dead client was working on. */
void record_recover(const struct heap *heap, struct seat *seat);

/* Fills in a record that is BUILDING, with every cell empty but the first. */
void record_prepare(struct record *record, uint64_t generation, uint64_t place,
                    uint64_t first_cell);

/* Gives back a record that is BUILDING or DEAD in the name of the actor's client. */
void record_put(struct actor *actor, uint32_t index);

/* record_put() keeps a record for the next record_take(). This gives those back too. */
void record_drop_spare(struct actor *actor);

/* Says that a record has become free. */
void record_offer(const struct heap *heap, uint32_t index);

uint64_t record_new_generation(struct actor *actor);
