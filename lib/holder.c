#include "lib/holder.h"

#include "lib/arena_state.h"
#include "lib/pool_state.h"

enum {
    NAME_TRIES = 4 /* a bucket that keeps changing must not hold up the daemon */
};

const char *holder_kind_name(enum holder_kind kind)
{
    static const char *const names[HOLDER_KIND_COUNT] = {
        [HOLDER_CLIENT] = "client", [HOLDER_NAME] = "name", [HOLDER_CHANNEL] = "channel",
        [HOLDER_ARENA] = "arena",   [HOLDER_POOL] = "pool", [HOLDER_FENCE] = "fence",
    };

    return names[kind];
}

uint64_t record_peek_ref(const struct heap *heap, uint32_t record)
{
    if (record == 0 || record >= records_end(heap) ||
        records_next(heap, record, record + 1) != record)
        return 0;

    uint64_t header = atomic_load(&heap->records[record].header);

    return header_is_open(header) ? ref_make(generation_of(header), record) : 0;
}

static uint32_t arena_record(const struct heap *heap, uint32_t state)
{
    uint64_t offset = (uint64_t)owner_id(owner_of(state)) * ARENA_SIZE;
    struct block arena;

    if (block_find(&heap->spaces[SPACE_TABLES], offset, &arena) ||
        state_tag(arena.state) != TAG_SHARED)
        return 0;
    return state_payload(arena.state);
}

static struct holder sole_holder(const struct heap *heap, const struct block *block)
{
    struct holder holder = {.kind = HOLDER_FENCE, .holds = 1};

    if (state_tag(block->state) == TAG_HELD && state_payload(block->state) <= CLIENT_MAX) {
        holder.kind = HOLDER_CLIENT;
        holder.id = state_payload(block->state);
    } else if (state_tag(block->state) == TAG_ARENA) {
        holder.kind = HOLDER_ARENA;
        holder.id = arena_record(heap, block->state);
    } else if (page_is_pooled(block->word) && block->state != STATE_FENCED) {
        holder.kind = HOLDER_POOL;
        holder.id = page_is_slab(block->word)
                        ? page_extra(block->word)
                        : link_pool(atomic_load(&block->space->links[block->page]));
    }
    return holder;
}

/* The ref's record exists unless it is 0. */
static struct holder_walk holder_walk_shared(const struct heap *heap, uint64_t ref)
{
    return (struct holder_walk){.cells = chain_walk(heap, ref, CHAIN_HOLDERS),
                                .cells_left = HOLDER_CELLS_MAX};
}

void holder_walk_begin(struct holder_walk *walk, const struct heap *heap, const struct block *block)
{
    if (state_tag(block->state) == TAG_SHARED)
        *walk = holder_walk_shared(heap, record_peek_ref(heap, state_payload(block->state)));
    else
        *walk = (struct holder_walk){.has_sole = true, .sole = sole_holder(heap, block)};
}

/* The record's own cells, then its extensions for holders, then those for names. */
static _Atomic uint64_t *next_cell(struct holder_walk *walk)
{
    if (walk->cells.ref == 0 || walk->cells_left == 0)
        return NULL;
    walk->cells_left--;

    _Atomic uint64_t *cell = chain_next(&walk->cells);

    if (cell || walk->cells.chain == CHAIN_NAMES)
        return cell;
    walk->cells = chain_walk(walk->cells.heap, walk->cells.ref, CHAIN_NAMES);
    walk->cells.position = RECORD_CELLS;
    return chain_next(&walk->cells);
}

bool holder_walk_next(struct holder_walk *walk, struct holder *holder)
{
    if (walk->has_sole) {
        walk->has_sole = false;
        *holder = walk->sole;
        return true;
    }
    for (_Atomic uint64_t *cell; (cell = next_cell(walk));) {
        uint64_t value = atomic_load(cell);

        switch (cell_kind(value)) {
        case CELL_EMPTY:
            continue;
        case CELL_HELD:
            *holder = (struct holder){HOLDER_CLIENT, cell_client(value), cell_count(value), 0, 0};
            return true;
        case CELL_NAMED:
            *holder = (struct holder){HOLDER_NAME, 0, 1, walk->cells.ref, value};
            return true;
        case CELL_QUEUED:
            *holder = (struct holder){HOLDER_CHANNEL, cell_channel(value), 1, 0, 0};
            return true;
        }
    }
    return false;
}

/* A name's pin says which bucket has it. */
static bool pin_key(const struct heap *heap, const struct holder *name, struct key *key)
{
    uint32_t bucket = cell_bucket(name->cell) & (heap->shape.buckets - 1);
    struct node_view view;

    for (int tries = 0; tries < NAME_TRIES && bucket_is_used(heap, bucket); tries++) {
        struct entry *entry;

        node_view_open(&view, heap, bucket);
        while ((entry = node_view_next(&view)) &&
               (entry_pin(entry).ref != name->ref || entry_pin(entry).value != name->cell))
            continue;
        if (entry)
            entry_key(entry, &view, key);
        if (node_view_is_current(&view))
            return entry != NULL;
    }
    return false;
}

bool holder_key(const struct heap *heap, const struct holder *holder, struct key *key)
{
    if (holder->kind == HOLDER_NAME)
        return pin_key(heap, holder, key);
    if (holder->kind == HOLDER_CLIENT)
        return false;

    struct holder_walk walk = holder_walk_shared(heap, record_peek_ref(heap, holder->id));

    for (struct holder inner; holder_walk_next(&walk, &inner);)
        if (inner.kind == HOLDER_NAME && pin_key(heap, &inner, key))
            return true;
    return false;
}
