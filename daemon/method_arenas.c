/* ListArenas and RemoveArena. */
#include "daemon/objects.h"
#include "daemon/served.h"
#include "lib/arena.h"
#include "lib/arena_map.h"

enum {
    STEP_SPANS = 256 /* each may take a scan of a slab */
};

struct arenas_state {
    struct object_listing listing;
    struct arena_walk walk;
    uint64_t used_bytes, used_blocks;
};

static uint64_t count_holders(const struct heap *heap, uint64_t ref)
{
    struct cell_walk walk = chain_walk(heap, ref, CHAIN_HOLDERS);
    uint64_t holders = 0;

    for (_Atomic uint64_t *cell; (cell = chain_next(&walk));)
        holders += cell_kind(atomic_load(cell)) == CELL_HELD;
    return holders;
}

static enum description describe(struct call *call, uint64_t ref, json_t *row)
{
    struct arenas_state *state = call->state;
    const struct heap *heap = &call->heap->heap;
    struct arena_span span;
    struct object object;

    if (!object_peek(heap, ref, OBJECT_ARENA, &object) || object.size < ARENA_SIZE)
        return DESCRIPTION_GONE;

    struct arena *arena = object.address;

    if (!state->listing.in_progress) {
        state->walk = (struct arena_walk){heap, arena, .owner = arena_owner(heap, arena)};
        state->used_bytes = state->used_blocks = 0;
    }
    for (int spans = 1; arena_walk_next(&state->walk, &span); spans++) {
        state->used_blocks += span.count;
        state->used_bytes += span.count * span.size;
        if (spans == STEP_SPANS)
            return DESCRIPTION_UNFINISHED;
    }
    json_set_count(row, "used_bytes", state->used_bytes);
    json_set_count(row, "used_blocks", state->used_blocks);
    json_set_count(row, "root", control_root(atomic_load(&arena->control)));
    json_set_count(row, "clients", count_holders(heap, ref));
    return DESCRIPTION_DONE;
}

static void list_arenas_step(struct call *call)
{
    objects_list_step(call, NAMES_ARENAS, "arenas", describe);
}

const struct method method_list_arenas = {
    .name = "ListArenas",
    .declaration =
        "# root is an offset, or 0 for none. clients is how many have the arena open.\n"
        "type Arena (\n"
        "  name: string, name_hex: ?string, used_bytes: int, used_blocks: int, root: int,\n"
        "  clients: int\n"
        ")\n"
        "\n"
        "# Lists a page of the arenas that have names, as ListNames does.\n"
        "method ListArenas(heap: ?string, cursor: ?int) -> (arenas: []Arena, cursor: ?int)\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct arenas_state),
    .begin = objects_list_begin,
    .step = list_arenas_step,
    .end = objects_list_end,
};

static void remove_arena_begin(struct call *call)
{
    objects_remove(call, NAMES_ARENAS, "arena");
}

const struct method method_remove_arena = {
    .name = "RemoveArena",
    .declaration = "# Takes an arena's name away. Its blocks go when nobody has it open.\n"
                   "method RemoveArena(heap: ?string, name: string, name_hex: ?string) -> ()\n",
    .right = RIGHT_WRITE,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .begin = remove_arena_begin,
};
