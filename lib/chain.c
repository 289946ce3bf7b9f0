/* An extension joins the head of a chain with one CAS and stays until its base dies.
 *
 *   extension             who leaves it              commit           recovery
 *   made, not linked      its author                 CAS on the link  frees it
 *   linked, base open     nobody
 *   base gone             whoever finds it           CAS to FREE      frees it
 *
 * Whoever frees a linked extension takes on those behind it, and first brings the next one into its
 * footprint, so a kill leaves the rest to its sweep. An author that links too late for the base's
 * teardown sees that afterwards, and frees its own.
 */
#include "lib/chain.h"

/* A block can have a million names, so their chain is searched only this many extensions at a time.
 * The rover, in the `note` of the chain's head, says where to go on. A publisher holds the block,
 * which keeps that note from being reused. The holders' chain is short, and is searched whole. */
enum {
    ROVER_STEPS = 16
};

/* The extension that a link of this block's generation leads to, or 0. */
static uint32_t follow(const struct heap *heap, uint64_t ref, uint64_t link)
{
    return ref_generation(link) == ref_generation(ref) && record_of(heap, link) ? ref_record(link)
                                                                                : 0;
}

bool chain_advance(struct cell_walk *walk)
{
    const struct heap *heap = walk->heap;
    _Atomic uint64_t *link = &heap->records[walk->record].links[walk->steps == 0 ? walk->chain : 0];
    uint32_t next = follow(heap, walk->ref, atomic_load(link));

    /* However they are linked, a walk sees only its own block's extensions, and soon leaves a loop.
     * Without that, a sweep of damaged records could take time in the square of their number. */
    if (next == 0 || next == walk->landmark || walk->steps >= records_end(heap) ||
        atomic_load(&heap->records[next].place) != walk->ref)
        return false;
    walk->record = next;
    walk->position = 0;
    if (is_power_of_two(++walk->steps))
        walk->landmark = next;
    return true;
}

static bool free_one(const struct heap *heap, uint32_t extension, uint64_t header)
{
    if (!cas64(&heap->records[extension].header, header, 0))
        return false;
    record_offer(heap, extension);
    return true;
}

/* Frees an extension whose base is gone, and those behind it. */
static void free_from(struct actor *actor, uint64_t ref, uint32_t extension)
{
    const struct heap *heap = actor->heap;

    while (extension != 0) {
        uint64_t header = atomic_load(&heap->records[extension].header);
        uint32_t next = follow(heap, ref, atomic_load(&heap->records[extension].links[0]));

        if (header != header_make(RECORD_EXTENSION, header_who(header), ref_generation(ref)))
            return;
        if (next != 0)
            actor_visit(actor, FOOTPRINT_RECORDS, next);
        /* On failure, look again: its author may have just taken its own name off it. */
        if (free_one(heap, extension, header))
            extension = next;
    }
}

void chain_free(struct actor *actor, uint64_t ref)
{
    const struct record *base = &actor->heap->records[ref_record(ref)];

    for (int chain = 0; chain < CHAIN_COUNT; chain++)
        free_from(actor, ref, follow(actor->heap, ref, atomic_load(&base->links[chain])));
}

/* Links a new extension whose first cell is `value`. */
static enum cause extend(struct actor *actor, uint64_t ref, enum chain chain, uint64_t value,
                         uint64_t rover, uint32_t *cell)
{
    struct heap *heap = actor->heap;
    _Atomic uint64_t *link = &heap->records[ref_record(ref)].links[chain];
    uint64_t generation = ref_generation(ref);
    uint64_t head = atomic_load(link);
    uint32_t index;
    enum cause cause = record_take(actor, USE_BLOCKS, &index);

    if (cause)
        return cause;

    struct record *extension = &heap->records[index];
    uint64_t unlinked = header_make(RECORD_EXTENSION, actor->client, generation);

    record_prepare(extension, generation, ref, value);
    hint_store(&extension->note, rover);
    owner_store(&extension->links[0], head);
    owner_store(&extension->header, unlinked);

    bool linked =
        ref_generation(head) == generation && cas64(link, head, ref_make(generation, index));

    if (!record_is_open(heap, ref)) {
        free_from(actor, ref, index);
        return CAUSE_STALE_REF;
    }
    if (linked) {
        /* Without an author, it spares this client's sweep a walk to see whether it is linked. */
        cas64(&extension->header, unlinked, header_make(RECORD_EXTENSION, 0, generation));
        *cell = cell_id_make(index, 0);
        return CAUSE_NONE;
    }
    free_one(heap, index, unlinked);
    *cell = 0;
    return ref_generation(head) == generation ? CAUSE_NONE : CAUSE_DAMAGED;
}

/* Tries the cells of the record that the walk has reached. */
static bool fill_record(struct cell_walk *walk, uint64_t value, uint32_t *cell)
{
    uint64_t empty = cell_empty(ref_generation(walk->ref));

    /* A message needs the record's note, which goes with the first cell. */
    for (uint32_t i = 0; i < (cell_kind(value) == CELL_QUEUED ? 1 : RECORD_CELLS); i++) {
        _Atomic uint64_t *word = &walk->heap->records[walk->record].cells[i];

        if (atomic_load(word) == empty && cas64(word, empty, value)) {
            *cell = cell_id_make(walk->record, i);
            return true;
        }
    }
    return false;
}

/* Searches on from the rover, once the walk has tried the chain's head. */
static bool fill_from_rover(struct cell_walk *walk, uint64_t value, uint64_t *rover, uint32_t *cell)
{
    _Atomic uint64_t *note = &walk->heap->records[walk->record].note;
    uint32_t start = follow(walk->heap, walk->ref, hint_load(note));
    bool filled = false;

    if (start != 0)
        walk->record = start;
    for (int step = 0; step < ROVER_STEPS && !(filled = fill_record(walk, value, cell)); step++) {
        if (!chain_advance(walk)) {
            walk->record = 0;
            break;
        }
    }
    *rover = ref_make(ref_generation(walk->ref), walk->record);
    hint_store(note, *rover);
    return filled;
}

enum cause chain_fill(struct actor *actor, uint64_t ref, enum chain chain, uint64_t value,
                      uint32_t *cell)
{
    enum cause cause;

    do {
        struct cell_walk walk = chain_walk(actor->heap, ref, chain);
        uint64_t rover = 0;

        do {
            if (fill_record(&walk, value, cell))
                return CAUSE_NONE;
            if (chain == CHAIN_NAMES && walk.steps == 1) {
                if (fill_from_rover(&walk, value, &rover, cell))
                    return CAUSE_NONE;
                break;
            }
        } while (chain_advance(&walk));
        cause = extend(actor, ref, chain, value, rover, cell);
    } while (!cause && *cell == 0); /* a rival linked one first, and that has empty cells */
    return cause;
}

static bool is_linked(const struct heap *heap, uint64_t ref, uint32_t extension)
{
    for (int chain = 0; chain < CHAIN_COUNT; chain++) {
        struct cell_walk walk = chain_walk(heap, ref, (enum chain)chain);

        while (chain_advance(&walk))
            if (walk.record == extension)
                return true;
    }
    return false;
}

void chain_recover(struct actor *actor, uint32_t extension, uint64_t header)
{
    const struct heap *heap = actor->heap;
    uint64_t ref = atomic_load(&heap->records[extension].place);

    if (ref_generation(ref) != generation_of(header))
        return;

    bool unlinked = header_who(header) == actor->client && record_is_open(heap, ref) &&
                    !is_linked(heap, ref, extension);

    /* Asked last: a base that died during the walk makes a linked extension look unlinked. */
    if (!record_is_open(heap, ref))
        free_from(actor, ref, extension);
    else if (unlinked)
        free_one(heap, extension, header);
}
