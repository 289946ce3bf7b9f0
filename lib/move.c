/* The mover holds the block throughout, so its record can neither die nor be moved by another.
 *
 *   place           who leaves it                     commit            recovery
 *   old             the mover, if only names hold it  CAS to old+MOVING
 *   old+MOVING      whoever has just taken a hold     CAS to old        CAS to old
 *                   the mover, having copied          CAS to new
 *
 * The mover sets the flag and then reads the cells. An acquirer fills a cell and then clears the
 * flag (pin_down() in hold.c). So either the mover sees the hold or its commit fails: nobody waits,
 * and nobody has a pointer to a block that moves.
 *
 * Around the commit both copies point at the record, and the client's entry names them. Whichever
 * the record does not point back at is freed, by the mover or by its sweep. That is safe to repeat,
 * because no other block can come to point at a record that is held.
 */
#include "lib/move.h"

#include "lib/hold.h"
#include "lib/roster.h"
#include "lib/usdt.h"

/* Whether a name holds the block, and nothing else does but `own`: a cell's value, or 0. */
static bool only_names_hold(const struct heap *heap, uint64_t ref, uint64_t own)
{
    bool named = false;

    for (int chain = 0; chain < CHAIN_COUNT; chain++) {
        struct cell_walk walk = chain_walk(heap, ref, (enum chain)chain);

        if (chain != 0)
            walk.position = RECORD_CELLS; /* the record's own cells have been seen */
        for (_Atomic uint64_t *cell; (cell = chain_next(&walk));) {
            uint64_t value = atomic_load(cell);

            if (cell_kind(value) == CELL_NAMED)
                named = true;
            else if (value == own)
                own = 0;
            else if (cell_kind(value) != CELL_EMPTY)
                return false;
        }
    }
    return named;
}

uint64_t move_candidate(const struct heap *heap, const struct block *block, enum object_kind object)
{
    uint32_t index = state_payload(block->state);
    const struct record *record = record_of(heap, index);

    if (state_tag(block->state) != TAG_SHARED || !record || page_is_pooled(block->word))
        return 0;

    uint64_t header = atomic_load(&record->header);
    uint64_t ref = ref_make(generation_of(header), index);

    return header_is_open(header) &&
                   atomic_load(&record->place) ==
                       place_make(object, block->space->index, block->offset) &&
                   only_names_hold(heap, ref, 0)
               ? ref
               : 0;
}

static _Atomic uint64_t *place_of(const struct heap *heap, uint64_t ref)
{
    return &heap->records[ref_record(ref)].place;
}

/* The first look at the cells keeps a second mover from raising a flag that an acquirer has just
 * lowered on the first. */
static bool raise_flag(struct actor *actor, const struct move *move)
{
    const struct heap *heap = actor->heap;
    uint64_t own = cell_held(actor->client, 1, ref_generation(move->ref));

    return only_names_hold(heap, move->ref, own) &&
           cas64(place_of(heap, move->ref), move->place, move->place | PLACE_MOVING) &&
           only_names_hold(heap, move->ref, own);
}

/* Until it is held, a block may give way to one of another size, alignment or kind of slab. */
static bool is_alike(const struct block *seen, const struct block *held)
{
    return held->slot ? seen->slot && slab_is_common(held->word) && seen->size == held->size
                      : seen->word == held->word;
}

bool move_begin(struct actor *actor, struct move *move, const struct block *from,
                const struct block *to)
{
    struct move_intent *intent = &actor->entry->move;
    uint64_t ref = move_candidate(actor->heap, from, OBJECT_BLOCK);
    void *address;

    if (ref == 0 || hold_acquire(actor, ref, OBJECT_BLOCK, &address)) {
        block_release(actor, to);
        return false;
    }
    /* A rival has moved it since, and is the one to free what it left behind. */
    if (address != block_address(from)) {
        block_release(actor, to);
        hold_release(actor, ref);
        return false;
    }
    *move = (struct move){ref, place_make(OBJECT_BLOCK, SPACE_BLOCKS, from->offset), 0, *from, *to};
    owner_store(&intent->offsets[0], from->offset);
    owner_store(&intent->offsets[1], to->offset);
    owner_store(&intent->ref, ref);
    if (!hold_block(actor->heap, ref_record(ref), &move->from) && is_alike(from, &move->from) &&
        from->size == to->size && raise_flag(actor, move))
        return true;
    move_cancel(actor, move);
    return false;
}

/* Reading a hole would allocate it, so a block that is mostly untouched stays so. */
static void copy(const struct heap *heap, const struct move *move, uint64_t end)
{
    const char *from = block_address(&move->from);
    char *to = block_address(&move->to);

    for (uint64_t at = move->copied, next; at < end; at = next) {
        next = move->from.slot || !heap->host.punch ? at : heap_skip_holes(heap, from, 1, at, end);
        if (next > at && heap->host.punch(&heap->host, heap_offset_of(heap, to + at), next - at))
            continue;
        next = min64(at + HEAP_PAGE_SIZE, end);
        __builtin_memcpy(to + at, from + at, (size_t)(next - at));
    }
}

enum move_result move_step(struct actor *actor, struct move *move, uint64_t bytes)
{
    _Atomic uint64_t *place = place_of(actor->heap, move->ref);
    uint64_t end = min64(move->copied + bytes, move->from.size);
    bool done = false;

    if (atomic_load(place) == (move->place | PLACE_MOVING)) {
        copy(actor->heap, move, end);
        move->copied = end;
        if (end < move->from.size)
            return MOVE_UNFINISHED;
        done = block_swap(&move->to, move->from.state) &&
               cas64(place, move->place | PLACE_MOVING,
                     place_make(OBJECT_BLOCK, SPACE_BLOCKS, move->to.offset));
    }
    if (done)
        USDT(move, actor->heap->id, move->from.offset, move->to.offset);
    move_cancel(actor, move);
    return done ? MOVE_DONE : MOVE_LOST;
}

/* Lowers the flag, and frees each copy that points at the record in vain. */
static void conclude(struct actor *actor, uint64_t ref, const uint64_t offsets[2])
{
    _Atomic uint64_t *place = place_of(actor->heap, ref);
    uint64_t winner = place_offset(atomic_fetch_and(place, ~PLACE_MOVING));
    struct block block;

    for (int i = 0; i < 2; i++)
        if (offsets[i] != winner &&
            !block_find(&actor->heap->spaces[SPACE_BLOCKS], offsets[i], &block) &&
            block.state == state_make(TAG_SHARED, ref_record(ref)))
            block_release(actor, &block);
}

void move_cancel(struct actor *actor, struct move *move)
{
    if (move->ref == 0)
        return;
    if (block_is_private_to(&move->to, actor))
        block_release(actor, &move->to);
    conclude(actor, move->ref, (uint64_t[]){move->from.offset, move->to.offset});
    owner_store(&actor->entry->move.ref, 0);
    hold_release(actor, move->ref);
    move->ref = 0;
}

void move_recover(struct actor *actor)
{
    struct move_intent *intent = &actor->entry->move;
    uint64_t ref = atomic_load(&intent->ref);

    if (record_is_open(actor->heap, ref))
        conclude(actor, ref,
                 (uint64_t[]){atomic_load(&intent->offsets[0]), atomic_load(&intent->offsets[1])});
    owner_store(&intent->ref, 0);
}

bool move_has_copy(const struct heap *heap, uint32_t record, uint64_t offset)
{
    for (uint32_t client = 1; client < roster_end(heap); client++) {
        const struct move_intent *intent = &heap->clients[client].move;

        if (ref_record(atomic_load(&intent->ref)) == record &&
            (atomic_load(&intent->offsets[0]) == offset ||
             atomic_load(&intent->offsets[1]) == offset))
            return true;
    }
    return false;
}
