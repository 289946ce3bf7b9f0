/* GetMap: the heap cut into equal cells, each with its fill and the owner that has most of it. */
#include "daemon/call.h"
#include "daemon/describe.h"
#include "lib/tour.h"

enum {
    CELLS_DEFAULT = 1024,
    CELLS_MAX = 16384,
    OBJECTS_MAX = 1024, /* channels, arenas and pools told apart; the rest go by their kind */
    OWNERS_MAX = CLIENT_MAX + 1 + OBJECTS_MAX + HOLDER_KIND_COUNT,
    OWNER_SLOTS = 8192,
    CLOCK_STRETCHES = 32, /* between two looks at the clock */
};

_Static_assert(OWNER_SLOTS > OWNERS_MAX, "a search of the slots must end");

struct owner {
    struct holder holder;
    uint64_t used_bytes, used_blocks;
    uint64_t cell, cell_bytes; /* the last that it was seen in, and what it has there */
};

struct cell {
    uint64_t used_bytes, owner_bytes;
    uint32_t owner;
};

struct map_state {
    uint64_t cursor, end, cell_bytes;
    uint32_t owner_count, object_count;
    struct owner owners[OWNERS_MAX];
    uint16_t slots[OWNER_SLOTS]; /* a hash table: each is an owner's index plus 1, or 0 */
    struct cell cells[CELLS_MAX];
};

/* Of a shared block's holders, the one that would keep it longest. All names are one owner. */
static struct holder block_owner(const struct heap *heap, const struct block *block)
{
    struct holder owner = {.kind = HOLDER_CLIENT};
    struct holder_walk walk;

    holder_walk_begin(&walk, heap, block);
    for (struct holder holder; holder_walk_next(&walk, &holder);) {
        if (holder.kind == HOLDER_NAME)
            return (struct holder){.kind = HOLDER_NAME};
        if (owner.kind == HOLDER_CLIENT && (owner.id == 0 || holder.kind != HOLDER_CLIENT))
            owner = holder;
    }
    return owner;
}

static uint16_t *owner_slot(struct map_state *state, const struct holder *holder)
{
    for (uint64_t hash = hash_mix(holder->kind, holder->id);; hash++) {
        uint16_t *slot = &state->slots[hash % OWNER_SLOTS];
        if (*slot == 0 || (state->owners[*slot - 1].holder.kind == holder->kind &&
                           state->owners[*slot - 1].holder.id == holder->id))
            return slot;
    }
}

static uint32_t owner_index(struct map_state *state, struct holder holder)
{
    uint16_t *slot = owner_slot(state, &holder);

    if (*slot == 0 && holder.kind != HOLDER_CLIENT && holder.id != 0) {
        if (state->object_count < OBJECTS_MAX) {
            state->object_count++;
        } else {
            holder.id = 0;
            slot = owner_slot(state, &holder);
        }
    }
    if (*slot == 0) {
        state->owners[state->owner_count++].holder = holder;
        *slot = (uint16_t)state->owner_count;
    }
    return *slot - 1U;
}

static void paint(struct map_state *state, uint32_t index, const struct stretch *stretch)
{
    struct owner *owner = &state->owners[index];
    uint64_t begin = stretch->first.offset, bytes = stretch->count * stretch->first.size;

    owner->used_blocks += stretch->count;
    owner->used_bytes += bytes;
    for (uint64_t end = min64(begin + bytes, state->end); begin < end; begin += bytes) {
        uint64_t number = begin / state->cell_bytes;
        struct cell *cell = &state->cells[number];

        bytes = min64(end, (number + 1) * state->cell_bytes) - begin;
        cell->used_bytes += bytes;
        owner->cell_bytes = (owner->cell == number ? owner->cell_bytes : 0) + bytes;
        owner->cell = number;
        if (owner->cell_bytes > cell->owner_bytes) {
            cell->owner_bytes = owner->cell_bytes;
            cell->owner = index;
        }
    }
}

static json_t *owners_describe(const struct served_heap *heap, const struct map_state *state)
{
    json_t *owners = json_array();

    for (uint32_t i = 0; i < state->owner_count; i++) {
        const struct owner *owner = &state->owners[i];
        json_t *object = owner->holder.id != 0
                             ? holder_describe(heap, &owner->holder)
                             : json_pack("{ss}", "kind", holder_kind_name(owner->holder.kind));
        json_set_count(object, "used_bytes", owner->used_bytes);
        json_set_count(object, "used_blocks", owner->used_blocks);
        json_array_append_new(owners, object);
    }
    return owners;
}

static json_t *map_describe(const struct served_heap *heap, const struct map_state *state)
{
    json_t *used = json_array(), *owners = json_array();

    for (uint64_t i = 0; i * state->cell_bytes < state->end; i++) {
        const struct cell *cell = &state->cells[i];
        json_array_append_new(used, json_integer((json_int_t)cell->used_bytes));
        json_array_append_new(owners,
                              json_integer(cell->used_bytes != 0 ? (json_int_t)cell->owner : -1));
    }

    json_t *reply = json_pack("{ss}", "heap", heap->settings.name);
    json_set_count(reply, "size_bytes", heap_size(&heap->heap));
    json_set_count(reply, "mapped_bytes", state->end);
    json_set_count(reply, "cell_bytes", state->cell_bytes);
    json_object_set_new(reply, "owners", owners_describe(heap, state));
    json_object_set_new(reply, "cell_used_bytes", used);
    json_object_set_new(reply, "cell_owners", owners);
    return reply;
}

static void get_map_begin(struct call *call)
{
    struct map_state *state = call->state;
    const struct heap *heap = &call->heap->heap;
    uint64_t cells = call_integer(call, "cells", CELLS_DEFAULT);
    uint64_t high = page_bytes(hint_load(&heap->spaces[SPACE_BLOCKS].header->high_water));

    if (cells == 0 || cells > CELLS_MAX) {
        call_reply_error(call, INTERFACE_SERVICE ".InvalidParameter",
                         json_pack("{ss}", "parameter", "cells"));
        return;
    }
    high = min64(high, heap_size(heap));
    for (state->cell_bytes = HEAP_PAGE_SIZE; state->cell_bytes * cells < high;)
        state->cell_bytes *= 2;
    state->end = min64((high + state->cell_bytes - 1) & -state->cell_bytes, heap_size(heap));
}

static void get_map_step(struct call *call)
{
    struct map_state *state = call->state;
    const struct heap *heap = &call->heap->heap;
    int64_t deadline = loop_now() + MILLISECOND;
    struct stretch stretch;

    for (unsigned seen = 1; tour_next(heap, &state->cursor, &stretch); seen++) {
        if (stretch.count != 0)
            paint(state, owner_index(state, block_owner(heap, &stretch.first)), &stretch);
        if (seen % CLOCK_STRETCHES == 0 && loop_now() > deadline)
            return;
    }
    call_reply(call, map_describe(call->heap, state));
}

const struct method method_get_map = {
    .name = "GetMap",
    .declaration =
        "# As a Holder, but all names are one. A block has one owner: a name if any holds it,\n"
        "# else a channel, else a client.\n"
        "type Owner (\n"
        "  kind: string, name: ?string, name_hex: ?string, client: ?int, pid: ?int,\n"
        "  used_bytes: int, used_blocks: int\n"
        ")\n"
        "\n"
        "# Cuts the part of the heap that has ever been used into at most so many cells, up to\n"
        "# 16384. cell_owners has the index of the owner with most of each cell, or -1.\n"
        "method GetMap(heap: ?string, cells: ?int) -> (\n"
        "  heap: string, size_bytes: int, mapped_bytes: int, cell_bytes: int, owners: []Owner,\n"
        "  cell_used_bytes: []int, cell_owners: []int\n"
        ")\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct map_state),
    .begin = get_map_begin,
    .step = get_map_step,
};
