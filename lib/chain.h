/* The cells of a shared block: those of its record, and of the extensions chained to it. */
#pragma once

#include "lib/record.h"

/* A walk over the cells of a record and of one of its chains. It needs no hold: if the block goes
 * meanwhile, the walk ends early or yields cells of another generation. */
struct cell_walk {
    const struct heap *heap;
    uint64_t ref;
    enum chain chain;
    uint32_t record;
    uint32_t position; /* of the next cell */
    uint32_t steps;    /* extensions so far */
    uint32_t landmark; /* one of them: to meet it again is to have gone round a damaged chain */
};

/* The ref's record exists. */
static inline struct cell_walk chain_walk(const struct heap *heap, uint64_t ref, enum chain chain)
{
    return (struct cell_walk){heap, ref, chain, ref_record(ref), 0, 0, 0};
}

/* Most records have none. The ref's record exists. */
static inline bool chain_has_extensions(const struct heap *heap, uint64_t ref)
{
    const struct record *base = &heap->records[ref_record(ref)];

    return ref_record(atomic_load(&base->links[CHAIN_HOLDERS]) |
                      atomic_load(&base->links[CHAIN_NAMES])) != 0;
}

/* Moves to the next extension. */
bool chain_advance(struct cell_walk *walk);

static inline _Atomic uint64_t *chain_next(struct cell_walk *walk)
{
    if (walk->position == RECORD_CELLS && !chain_advance(walk))
        return NULL;
    return &walk->heap->records[walk->record].cells[walk->position++];
}

/* The id of the cell that chain_next() last returned. */
static inline uint32_t chain_cell_id(const struct cell_walk *walk)
{
    return cell_id_make(walk->record, walk->position - 1);
}

/* The cell with an id that may be any number at all, or NULL. */
static inline _Atomic uint64_t *chain_cell(const struct heap *heap, uint32_t id)
{
    uint32_t record = cell_id_record(id);

    if (record >= records_end(heap) || cell_id_position(id) >= RECORD_CELLS)
        return NULL;
    return &heap->records[record].cells[cell_id_position(id)];
}

/* Puts `value` in an empty cell, adding an extension if need be. The hold counts only once the
 * caller has confirmed it: see hold.c. */
enum cause chain_fill(struct actor *actor, uint64_t ref, enum chain chain, uint64_t value,
                      uint32_t *cell);

/* Frees the extensions of a record that is DEAD. */
void chain_free(struct actor *actor, uint64_t ref);

/* Frees an extension if its base is gone, or if the actor's dead client never linked it. */
void chain_recover(struct actor *actor, uint32_t extension, uint64_t header);
