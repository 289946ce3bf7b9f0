/* Holders are recorded, not counted: a cell shows whether a dead client got as far as its hold.
 *
 *   header       who leaves it                    commit            recovery
 *   FREE         anyone                           CAS to BUILDING
 *   BUILDING(c)  c, with its hold in a cell       store LIVE        frees the record
 *   LIVE         whoever sees every cell empty    CAS to CLOSING    empties c's cells, settles
 *   CLOSING(s)   s, if they are all still empty   CAS to DEAD       the same
 *                whoever has just filled a cell   CAS to LIVE
 *                whoever sees every cell empty    CAS to CLOSING
 *   DEAD(c)      c, having freed the block        store FREE        does the teardown again
 *
 * To take a hold, fill a cell and then read the header. To end a block, write the header and then
 * read the cells. One side always sees the other, and the new holder wins by reopening the record.
 *
 * Sharing makes the record LIVE first and points the block at it second. The teardown frees the
 * block only if it points at the record, which also makes the teardown safe to repeat.
 */
#include "lib/hold.h"

#include "lib/channel.h"
#include "lib/object.h"

enum cause hold_block(const struct heap *heap, uint32_t record, struct block *block)
{
    uint64_t place = atomic_load(&heap->records[record].place);
    enum cause cause = block_find(&heap->spaces[place_space(place)], place_offset(place), block);

    return cause || block->state != state_make(TAG_SHARED, record) ? CAUSE_STALE_REF : CAUSE_NONE;
}

/* Counts a shared block towards the client's quota (`sign` 1) or no longer (-1). */
static void charge(struct actor *actor, uint64_t ref, int sign)
{
    struct block block;

    if (unlikely(actor->quota_bytes != 0) && !hold_block(actor->heap, ref_record(ref), &block) &&
        block.space->index == SPACE_BLOCKS)
        actor_charge(actor, sign * (int64_t)block.size);
}

/* After a kill the teardown finds no block of its own, and the sweep a private one. */
bool hold_salvage(struct actor *actor, struct block *block)
{
    actor_visit_page(actor, block->space, block->page);
    if (!block_swap(block, state_make(TAG_HELD, actor->client)))
        return false;
    actor_charge(actor, (int64_t)block->size);
    return true;
}

static void tear_down(struct actor *actor, uint64_t ref)
{
    const struct host *host = &actor->heap->host;
    struct block block;

    if (!hold_block(actor->heap, ref_record(ref), &block)) {
        if (block.space->index == SPACE_TABLES)
            object_destroy(actor, ref, &block);
        if (likely(!host->keep) || block.space->index == SPACE_TABLES ||
            !host->keep(actor, &block, ref))
            block_release(actor, &block);
    }
    if (chain_has_extensions(actor->heap, ref))
        chain_free(actor, ref);
    record_put(actor, ref_record(ref));
}

static inline bool has_other_hold(const _Atomic uint64_t *cell, const _Atomic uint64_t *own)
{
    uint64_t value = atomic_load(cell);

    return cell_kind(value) != CELL_EMPTY && (cell != own || cell_count(value) != 1);
}

static bool extensions_are_unheld(const struct heap *heap, uint64_t ref,
                                  const _Atomic uint64_t *own)
{
    for (int chain = 0; chain < CHAIN_COUNT; chain++) {
        struct cell_walk walk = chain_walk(heap, ref, (enum chain)chain);

        while (chain_advance(&walk))
            for (int i = 0; i < RECORD_CELLS; i++)
                if (has_other_hold(&heap->records[walk.record].cells[i], own))
                    return false;
    }
    return true;
}

/* Whether no cell has a hold, other than a single one in `own`, which may be NULL. */
static inline bool is_unheld(const struct heap *heap, uint64_t ref, const _Atomic uint64_t *own)
{
    for (int i = 0; i < RECORD_CELLS; i++)
        if (has_other_hold(&heap->records[ref_record(ref)].cells[i], own))
            return false;
    return likely(!chain_has_extensions(heap, ref)) || extensions_are_unheld(heap, ref, own);
}

/* Ends the block unless something other than `own` holds it. The last holder passes its cell
 * instead of emptying it, which saves a CAS. */
static bool close_record(struct actor *actor, uint64_t ref, const _Atomic uint64_t *own)
{
    _Atomic uint64_t *header = &actor->heap->records[ref_record(ref)].header;
    uint64_t generation = ref_generation(ref);
    uint64_t closing = header_make(RECORD_CLOSING, actor->seat_index, generation);
    uint64_t seen = atomic_load(header);

    do {
        if (!header_serves(seen, ref) || !is_unheld(actor->heap, ref, own))
            return false;
    } while (!atomic_compare_exchange_strong(header, &seen, closing));

    if (!is_unheld(actor->heap, ref, own)) {
        cas64(header, closing, header_make(RECORD_LIVE, 0, generation));
        return false;
    }
    if (!cas64(header, closing, header_make(RECORD_DEAD, actor->client, generation)))
        return false;
    tear_down(actor, ref);
    return true;
}

void hold_settle(struct actor *actor, uint64_t ref)
{
    close_record(actor, ref, NULL);
}

/* Makes a hold count whose cell has just been filled. False: the block went first, and the cell
 * may stay as it is, since nobody reads the cells of a dead record. */
static bool confirm(struct record *record, uint64_t ref)
{
    uint64_t live = header_make(RECORD_LIVE, 0, ref_generation(ref));
    uint64_t seen = atomic_load(&record->header);

    while (seen != live) {
        if (!header_serves(seen, ref))
            return false;
        if (atomic_compare_exchange_strong(&record->header, &seen, live))
            break;
    }
    return true;
}

/* Walks on to a cell in which the client has a hold. */
static inline _Atomic uint64_t *next_own(struct cell_walk *walk, uint32_t client, uint64_t *value)
{
    uint64_t generation = ref_generation(walk->ref);

    do {
        _Atomic uint64_t *cells = walk->heap->records[walk->record].cells;

        for (uint32_t i = walk->position; i < RECORD_CELLS; i++) {
            *value = atomic_load(&cells[i]);
            if (cell_is_held_by(*value, client, generation)) {
                walk->position = i + 1;
                return &cells[i];
            }
        }
        walk->position = RECORD_CELLS;
    } while (chain_advance(walk));
    return NULL;
}

uint64_t hold_ref(const struct heap *heap, const struct block *block)
{
    uint32_t index = state_payload(block->state);

    if (state_tag(block->state) != TAG_SHARED || index >= records_end(heap))
        return 0;

    uint64_t header = atomic_load(&heap->records[index].header);

    return header_is_open(header) ? ref_make(generation_of(header), index) : 0;
}

static bool is_holder(const struct actor *actor, uint64_t ref)
{
    struct cell_walk walk = chain_walk(actor->heap, ref, CHAIN_HOLDERS);
    uint64_t value;

    return ref != 0 && next_own(&walk, actor->client, &value);
}

enum cause hold_verify(const struct actor *actor, const struct block *block)
{
    return block_is_private_to(block, actor) || is_holder(actor, hold_ref(actor->heap, block))
               ? CAUSE_NONE
               : CAUSE_NOT_HELD;
}

bool hold_has_others(const struct actor *actor, uint64_t ref)
{
    for (int chain = 0; chain < CHAIN_COUNT && record_of(actor->heap, ref); chain++) {
        struct cell_walk walk = chain_walk(actor->heap, ref, (enum chain)chain);

        for (_Atomic uint64_t *cell; (cell = chain_next(&walk));) {
            uint64_t value = atomic_load(cell);

            if (cell_kind(value) != CELL_EMPTY &&
                !cell_is_held_by(value, actor->client, ref_generation(ref)))
                return true;
        }
    }
    return false;
}

enum cause hold_share(struct actor *actor, struct block *block, enum object_kind object,
                      uint64_t *ref)
{
    while (block_is_private_to(block, actor)) {
        uint32_t index;
        enum cause cause =
            record_take(actor, object == OBJECT_NODE ? USE_NODES : USE_BLOCKS, &index);

        if (cause)
            return cause;

        struct record *record = &actor->heap->records[index];
        uint64_t generation = record_new_generation(actor);

        *ref = ref_make(generation, index);
        record_prepare(record, generation, place_make(object, block->space->index, block->offset),
                       cell_held(actor->client, 1, generation));
        owner_store(&record->header, header_make(RECORD_LIVE, 0, generation));
        if (block_swap(block, state_make(TAG_SHARED, index)))
            return CAUSE_NONE;

        /* Another thread of this client shared it first. */
        hold_release(actor, *ref);
        cause = block_find(block->space, block->offset, block);
        if (cause)
            return cause;
    }
    *ref = hold_ref(actor->heap, block);
    return is_holder(actor, *ref) ? CAUSE_NONE : CAUSE_NOT_HELD;
}

/* The record then ends without its block, like that of a hold_share() which lost a race. */
void hold_unshare(struct actor *actor, uint64_t ref)
{
    struct block block;

    if (!hold_block(actor->heap, ref_record(ref), &block) &&
        block_swap(&block, state_make(TAG_HELD, actor->client)))
        hold_release(actor, ref);
}

/* Adds one to a hold that the client has already, if a cell but `except` has room for that. */
static bool nest(struct actor *actor, uint64_t ref, const _Atomic uint64_t *except)
{
    struct cell_walk walk = chain_walk(actor->heap, ref, CHAIN_HOLDERS);
    uint64_t generation = ref_generation(ref);
    uint64_t value;

    for (_Atomic uint64_t *cell; (cell = next_own(&walk, actor->client, &value));)
        while (cell != except && cell_is_held_by(value, actor->client, generation) &&
               cell_count(value) < CELL_COUNT_MAX)
            if (atomic_compare_exchange_strong(
                    cell, &value, cell_held(actor->client, cell_count(value) + 1, generation)))
                return true;
    return false;
}

/* Where the block is, now that we hold it. A move in progress loses: clearing its flag makes the
 * mover's commit fail. */
static uint64_t pin_down(struct record *record)
{
    uint64_t place = atomic_load(&record->place);

    while ((place & PLACE_MOVING) != 0 &&
           !atomic_compare_exchange_strong(&record->place, &place, place & ~PLACE_MOVING))
        continue;
    return place;
}

enum cause hold_acquire(struct actor *actor, uint64_t ref, enum object_kind object, void **address)
{
    struct record *record = record_of(actor->heap, ref);

    if (!record || !header_serves(atomic_load(&record->header), ref))
        return ref == 0 ? CAUSE_BAD_REF : CAUSE_STALE_REF;
    actor_visit(actor, FOOTPRINT_RECORDS, ref_record(ref));

    bool nested = nest(actor, ref, NULL);

    if (!nested) {
        uint32_t cell;
        enum cause cause = chain_fill(actor, ref, CHAIN_HOLDERS,
                                      cell_held(actor->client, 1, ref_generation(ref)), &cell);

        if (cause)
            return cause;
    }
    if (!confirm(record, ref))
        return CAUSE_STALE_REF;

    uint64_t place = pin_down(record);
    const struct space *space = &actor->heap->spaces[place_space(place)];

    if (!nested)
        charge(actor, ref, 1);
    if (place_object(place) != object || place_offset(place) >= page_bytes(space->page_limit)) {
        hold_release(actor, ref);
        return CAUSE_STALE_REF;
    }
    *address = space->data + place_offset(place);
    return CAUSE_NONE;
}

/* Takes one from the count in a cell of the client's, unless another of its threads changes it. */
static bool release_cell(struct actor *actor, uint64_t ref, _Atomic uint64_t *cell, uint64_t value)
{
    uint64_t generation = ref_generation(ref);

    if (cell_count(value) > 1)
        return cas64(cell, value, cell_held(actor->client, cell_count(value) - 1, generation));
    charge(actor, ref, -1);
    if (close_record(actor, ref, cell))
        return true;
    if (cas64(cell, value, cell_empty(generation))) {
        hold_settle(actor, ref);
        return true;
    }
    charge(actor, ref, 1);
    return false;
}

enum cause hold_release(struct actor *actor, uint64_t ref)
{
    struct cell_walk walk = chain_walk(actor->heap, ref, CHAIN_HOLDERS);
    uint64_t value;

    for (_Atomic uint64_t *cell; (cell = next_own(&walk, actor->client, &value));) {
        if (release_cell(actor, ref, cell, value))
            return CAUSE_NONE;
        walk.position--; /* look at the same cell again */
    }
    return CAUSE_NOT_HELD;
}

enum cause hold_drop(struct actor *actor, const struct block *block)
{
    if (block_is_private_to(block, actor)) {
        if (block->space->index == SPACE_BLOCKS)
            actor_charge(actor, -(int64_t)block->size);
        block_release(actor, block);
        return CAUSE_NONE;
    }

    uint64_t ref = hold_ref(actor->heap, block);

    return ref != 0 ? hold_release(actor, ref) : CAUSE_NOT_HELD;
}

enum cause hold_pin(struct actor *actor, enum chain chain, struct pin *pin)
{
    enum cause cause = chain_fill(actor, pin->ref, chain, pin->value, &pin->cell);

    /* A closer's scan could pass this cell before it is filled, and ours after it is emptied. */
    if (!cause && !confirm(&actor->heap->records[ref_record(pin->ref)], pin->ref))
        return CAUSE_STALE_REF;
    return cause;
}

/* Here and in hold_take_over() the cell is never empty, so no closer's scan can miss the hold. */
bool hold_lend(struct actor *actor, const struct pin *pin)
{
    if (!cas64(chain_cell(actor->heap, pin->cell),
               cell_held(actor->client, 1, ref_generation(pin->ref)), pin->value))
        return false;
    charge(actor, pin->ref, -1);
    return true;
}

/* A quota is charged for each cell, which stays right when a client's threads race. So that a block
 * counts once, a hold in a new cell moves to the cell that the client had, if there is one. */
static void fold(struct actor *actor, uint64_t ref, _Atomic uint64_t *cell)
{
    if (nest(actor, ref, cell) && confirm(&actor->heap->records[ref_record(ref)], ref) &&
        !release_cell(actor, ref, cell, cell_held(actor->client, 1, ref_generation(ref))))
        hold_release(actor, ref);
}

static void *pinned_address(const struct heap *heap, uint64_t ref)
{
    return heap->spaces[SPACE_BLOCKS].data +
           place_offset(pin_down(&heap->records[ref_record(ref)]));
}

bool hold_take_over(struct actor *actor, const struct pin *pin, void **address)
{
    const struct heap *heap = actor->heap;

    actor_visit(actor, FOOTPRINT_RECORDS, ref_record(pin->ref));
    if (!cas64(chain_cell(heap, pin->cell), pin->value,
               cell_held(actor->client, 1, ref_generation(pin->ref))))
        return false;
    *address = pinned_address(heap, pin->ref);
    charge(actor, pin->ref, 1);
    if (unlikely(actor->quota_bytes != 0)) {
        fold(actor, pin->ref, chain_cell(heap, pin->cell));
        /* A mover's scan can miss a hold that changes cells, so pin it down in the new one. */
        *address = pinned_address(heap, pin->ref);
    }
    return true;
}

bool hold_is_pinned(const struct heap *heap, const struct pin *pin)
{
    _Atomic uint64_t *cell = chain_cell(heap, pin->cell);

    return cell && atomic_load(cell) == pin->value;
}

bool hold_unpin(struct actor *actor, const struct pin *pin)
{
    _Atomic uint64_t *cell = chain_cell(actor->heap, pin->cell);

    if (!cell || !record_of(actor->heap, pin->ref))
        return false;
    actor_visit(actor, FOOTPRINT_RECORDS, ref_record(pin->ref));
    if (!cas64(cell, pin->value, cell_empty(ref_generation(pin->ref))))
        return false;
    hold_settle(actor, pin->ref);
    return true;
}

static void release_all(struct actor *actor, uint64_t ref)
{
    struct cell_walk walk = chain_walk(actor->heap, ref, CHAIN_HOLDERS);
    uint64_t value;

    for (_Atomic uint64_t *cell; (cell = next_own(&walk, actor->client, &value));)
        cas64(cell, value, cell_empty(ref_generation(ref)));
    /* Even with no cell of the client's: it may have died between emptying one and settling. */
    hold_settle(actor, ref);
}

void hold_recover(struct actor *actor, uint32_t record)
{
    uint64_t header = atomic_load(&actor->heap->records[record].header);
    uint64_t ref = ref_make(generation_of(header), record);
    bool theirs = header_who(header) == actor->client;

    switch (header_kind(header)) {
    case RECORD_FREE:
        record_offer(actor->heap, record);
        break;
    case RECORD_BUILDING:
        if (theirs)
            record_put(actor, record);
        break;
    case RECORD_LIVE:
    case RECORD_CLOSING:
        channel_recover(actor, ref);
        release_all(actor, ref);
        break;
    case RECORD_DEAD:
        if (theirs)
            tear_down(actor, ref);
        break;
    case RECORD_EXTENSION:
        chain_recover(actor, record, header);
        break;
    case RECORD_FENCED:
        break;
    }
    /* A spare would look like one more record that the dead client was building. */
    record_drop_spare(actor);
}
