/* ListPools and RemovePool. */
#include "daemon/objects.h"
#include "daemon/served.h"
#include "lib/pool.h"

enum {
    STEP_OBJECTS = 10000 /* each may be a cache miss */
};

struct pools_state {
    struct object_listing listing;
    struct pool pool;
    struct pool_census census;
};

static enum description describe(struct call *call, uint64_t ref, json_t *object)
{
    struct pools_state *state = call->state;
    const struct pool_settings *settings = &state->pool.settings;

    if (!state->listing.in_progress) {
        if (!pool_peek(&state->pool, &call->heap->heap, ref))
            return DESCRIPTION_GONE;
        pool_census_begin(&state->pool, &state->census);
    }
    if (!record_is_open(&call->heap->heap, ref))
        return DESCRIPTION_GONE;
    if (!pool_census_step(&state->pool, &state->census, STEP_OBJECTS))
        return DESCRIPTION_UNFINISHED;

    json_set_count(object, "object_size", settings->object_size);
    json_set_count(object, "count", state->census.count);
    json_set_count(object, "free_count", state->census.free);
    json_set_count(object, "initial_count", settings->initial_count);
    json_set_count(object, "max_count", settings->max_count);
    json_set_count(object, "grow_percent", settings->grow_percent);
    json_set_count(object, "low_percent", settings->low_percent);
    json_set_count(object, "size_bytes", state->census.bytes);
    return DESCRIPTION_DONE;
}

static void list_pools_step(struct call *call)
{
    objects_list_step(call, NAMES_POOLS, "pools", describe);
}

const struct method method_list_pools = {
    .name = "ListPools",
    .declaration =
        "# count is of objects in or out. A max_count of 0 is none. size_bytes is what the pool\n"
        "# takes up in the heap.\n"
        "type Pool (\n"
        "  name: string, name_hex: ?string, object_size: int, count: int, free_count: int,\n"
        "  initial_count: int, max_count: int, grow_percent: int, low_percent: int,\n"
        "  size_bytes: int\n"
        ")\n"
        "\n"
        "# Lists a page of the pools that have names, as ListNames does.\n"
        "method ListPools(heap: ?string, cursor: ?int) -> (pools: []Pool, cursor: ?int)\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct pools_state),
    .begin = objects_list_begin,
    .step = list_pools_step,
    .end = objects_list_end,
};

static void remove_pool_begin(struct call *call)
{
    objects_remove(call, NAMES_POOLS, "pool");
}

const struct method method_remove_pool = {
    .name = "RemovePool",
    .declaration = "# Takes a pool's name away. The pool goes when nobody has it open.\n"
                   "method RemovePool(heap: ?string, name: string, name_hex: ?string) -> ()\n",
    .right = RIGHT_WRITE,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .begin = remove_pool_begin,
};
