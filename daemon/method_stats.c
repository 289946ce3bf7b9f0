/* GetStats and ListClients: two views of one scan of the heap. */
#include "common/json_text.h"
#include "daemon/call.h"
#include "daemon/describe.h"
#include "daemon/residency.h"
#include "daemon/served.h"
#include "lib/stats.h"

struct stats_state {
    struct stats_scan scan;
    bool scanned;
    struct residency metadata;
};

static void scan_begin(struct call *call)
{
    struct stats_state *state = call->state;
    stats_begin(&state->scan, &call->heap->heap);
}

static void stats_scan_begin(struct call *call)
{
    struct stats_state *state = call->state;
    scan_begin(call);
    state->scan.skips_clients = true;
}

static json_t *classes_describe(const struct stats *stats)
{
    json_t *classes = json_array();
    for (uint32_t i = 0; i < stats->class_count; i++) {
        if (stats->classes[i].slabs == 0 && stats->classes[i].fallbacks == 0)
            continue;
        json_t *class = json_object();
        json_set_count(class, "block_size", stats->classes[i].block_size);
        json_set_count(class, "slabs", stats->classes[i].slabs);
        json_set_count(class, "used_blocks", stats->classes[i].used_blocks);
        json_set_count(class, "free_blocks", stats->classes[i].free_blocks);
        json_set_count(class, "reserved_blocks", stats->classes[i].reserved_blocks);
        json_set_count(class, "fallbacks", stats->classes[i].fallbacks);
        json_array_append_new(classes, class);
    }
    return classes;
}

static json_t *holders_describe(const struct stats *stats)
{
    json_t *holders = json_array();
    for (enum holder_kind kind = HOLDER_CLIENT + 1; kind < HOLDER_KIND_COUNT; kind++) {
        json_t *holder = json_pack("{ss}", "kind", holder_kind_name(kind));
        json_set_count(holder, "used_bytes", stats->holders[kind].used_bytes);
        json_set_count(holder, "used_blocks", stats->holders[kind].used_blocks);
        json_array_append_new(holders, holder);
    }
    return holders;
}

json_t *stats_describe(const struct served_heap *heap, const struct stats *stats,
                       uint64_t metadata_bytes)
{
    struct stats_allocations allocations;
    stats_count_allocations(&heap->heap, &allocations);

    uint64_t free_blocks = 0;
    for (uint32_t i = 0; i < stats->class_count; i++)
        free_blocks += stats->classes[i].free_blocks;

    json_t *reply =
        json_pack("{ss ss}", "heap", heap->settings.name, "status", health_status(heap));
    json_set_count(reply, "size_bytes", stats->size_bytes);
    json_set_count(reply, "max_size_bytes", heap->settings.max_size);
    json_set_count(reply, "used_bytes", stats->used_bytes);
    json_set_count(reply, "used_blocks", stats->used_blocks);
    json_set_count(reply, "free_bytes", stats->free_bytes);
    json_set_count(reply, "free_blocks", free_blocks);
    json_set_count(reply, "free_runs", stats->free_runs);
    json_set_count(reply, "largest_free_bytes", stats->largest_free_bytes);
    json_object_set_new(reply, "fragmentation", json_real(stats_fragmentation(stats)));
    json_set_count(reply, "high_water_bytes", stats->high_water_bytes);
    json_set_count(reply, "resident_bytes", residency_total(heap));
    json_set_count(reply, "metadata_bytes", metadata_bytes);
    json_set_count(reply, "shared_blocks", stats->shared_blocks);
    json_set_count(reply, "names", stats->names);
    json_set_count(reply, "run_blocks", stats->run_blocks);
    json_set_count(reply, "run_bytes", stats->run_bytes);
    json_set_count(reply, "allocations", allocations.total);
    json_set_count(reply, "reserved_bytes", stats->reserved_bytes);
    json_set_count(reply, "fallbacks", stats->fallbacks);
    json_set_count(reply, "clients", reaper_count_clients(heap));
    json_object_set_new(reply, "classes", classes_describe(stats));
    json_object_set_new(reply, "holders", holders_describe(stats));
    return reply;
}

static void get_stats_step(struct call *call)
{
    struct stats_state *state = call->state;
    if (!state->scanned)
        state->scanned = stats_step(&state->scan);
    else if (residency_step_metadata(&state->metadata, call->heap))
        call_reply(call, stats_describe(call->heap, &state->scan.stats, state->metadata.bytes));
}

const struct method method_get_stats = {
    .name = "GetStats",
    .declaration =
        "# fallbacks counts the requests for a class that got a larger block.\n"
        "type SizeClass (\n"
        "  block_size: int,\n"
        "  slabs: int,\n"
        "  used_blocks: int,\n"
        "  free_blocks: int,\n"
        "  reserved_blocks: int,\n"
        "  fallbacks: int\n"
        ")\n"
        "\n"
        "# kind is name, channel, arena, pool or fence.\n"
        "type Holding (kind: string, used_bytes: int, used_blocks: int)\n"
        "\n"
        "# Counts what the heap holds. The figures are exact while no client changes it.\n"
        "method GetStats(heap: ?string) -> (\n"
        "  heap: string,\n"
        "  status: string,\n"
        "  size_bytes: int,\n"
        "  max_size_bytes: int,\n"
        "  used_bytes: int,\n"
        "  used_blocks: int,\n"
        "  free_bytes: int,\n"
        "  free_blocks: int,\n"
        "  free_runs: int,\n"
        "  largest_free_bytes: int,\n"
        "  fragmentation: float,\n"
        "  high_water_bytes: int,\n"
        "  resident_bytes: int,\n"
        "  metadata_bytes: int,\n"
        "  shared_blocks: int,\n"
        "  names: int,\n"
        "  run_blocks: int,\n"
        "  run_bytes: int,\n"
        "  allocations: int,\n"
        "  reserved_bytes: int,\n"
        "  fallbacks: int,\n"
        "  clients: int,\n"
        "  classes: []SizeClass,\n"
        "  holders: []Holding\n"
        ")\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct stats_state),
    .begin = stats_scan_begin,
    .step = get_stats_step,
};

static json_t *client_describe(const struct served_client *client, const struct stats *stats)
{
    json_t *object = json_object();
    json_set_count(object, "id", client->id);
    json_set_count(object, "pid", client->info.pid);
    json_set_count(object, "uid", client->info.uid);
    json_set_name(object, client->info.name);
    json_set_count(object, "used_bytes", stats->clients[client->id].used_bytes);
    json_set_count(object, "used_blocks", stats->clients[client->id].used_blocks);
    json_set_count(object, "allocations", client->allocations);
    json_set_count(object, "quota_bytes", client->info.quota_bytes);
    json_set_count(object, "attached_at", client->info.attached_at);
    json_object_set_new(object, "read_only", json_boolean(client->read_only));
    return object;
}

json_t *clients_describe(const struct served_heap *heap, const struct stats *stats)
{
    struct stats_allocations allocations;
    json_t *clients = json_array();

    stats_count_allocations(&heap->heap, &allocations);
    for (struct served_client *client = NULL; (client = reaper_next_client(heap, client));) {
        client->allocations = max64(client->allocations, allocations.clients[client->id]);
        json_array_append_new(clients, client_describe(client, stats));
    }
    return clients;
}

static void list_clients_step(struct call *call)
{
    struct stats_state *state = call->state;
    if (stats_step(&state->scan))
        call_reply(call,
                   json_pack("{so}", "clients", clients_describe(call->heap, &state->scan.stats)));
}

const struct method method_list_clients = {
    .name = "ListClients",
    .declaration = "# pid is 0 for a process outside the daemon's pid namespace, quota_bytes is 0\n"
                   "# for no quota, and attached_at is in seconds since 1970.\n"
                   "type Client (\n"
                   "  id: int,\n"
                   "  pid: int,\n"
                   "  uid: int,\n"
                   "  name: string,\n"
                   "  name_hex: ?string,\n"
                   "  used_bytes: int,\n"
                   "  used_blocks: int,\n"
                   "  allocations: int,\n"
                   "  quota_bytes: int,\n"
                   "  attached_at: int,\n"
                   "  read_only: bool\n"
                   ")\n"
                   "\n"
                   "# Lists the attached clients and what each holds.\n"
                   "method ListClients(heap: ?string) -> (clients: []Client)\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct stats_state),
    .begin = scan_begin,
    .step = list_clients_step,
};
