/* Listing, creating, growing, resetting and removing heaps. */
#include <errno.h>

#include "common/size.h"
#include "daemon/call.h"
#include "daemon/log.h"
#include "daemon/residency.h"
#include "daemon/server.h"

static json_t *heap_describe(const struct served_heap *heap, const struct peer *peer)
{
    static const char *const origins[] = {
        [ORIGIN_CONFIG] = "config",
        [ORIGIN_CREATED] = "created",
        [ORIGIN_UNDECLARED] = "undeclared",
    };
    static const char *const rights[] = {
        [RIGHT_NONE] = "none",
        [RIGHT_READ] = "read",
        [RIGHT_WRITE] = "write",
        [RIGHT_ADMIN] = "admin",
    };

    json_t *object = json_pack("{ss ss ss}", "name", heap->settings.name, "origin",
                               origins[heap->origin], "access", rights[served_right(heap, peer)]);
    json_set_count(object, "size_bytes", heap->settings.size);
    json_set_count(object, "max_size_bytes", heap->settings.max_size);
    json_set_count(object, "resident_bytes", residency_total(heap));
    json_set_count(object, "quota_bytes", heap->settings.quota);
    json_set_count(object, "clients", reaper_count_clients(heap));
    if (heap->fault != CAUSE_NONE)
        json_object_set_new(object, "fault", json_string(cause_text(heap->fault)));
    return object;
}

static void call_reply_heap(struct call *call, const struct served_heap *heap)
{
    call_reply(call, json_pack("{so}", "heap", heap_describe(heap, &call->connection->peer)));
}

static void list_heaps_begin(struct call *call)
{
    const struct peer *peer = &call->connection->peer;
    const struct served_heap *heap;
    json_t *heaps = json_array();
    TAILQ_FOREACH (heap, &call->server->heaps, link) {
        if (served_right(heap, peer) > RIGHT_NONE)
            json_array_append_new(heaps, heap_describe(heap, peer));
    }
    call_reply(call, json_pack("{so}", "heaps", heaps));
}

const struct method method_list_heaps = {
    .name = "ListHeaps",
    .declaration = "# access is the caller's. fault says why the heap cannot be served.\n"
                   "type Heap (\n"
                   "  name: string,\n"
                   "  origin: (config, created, undeclared),\n"
                   "  access: (read, write, admin),\n"
                   "  size_bytes: int,\n"
                   "  max_size_bytes: int,\n"
                   "  resident_bytes: int,\n"
                   "  quota_bytes: int,\n"
                   "  clients: int,\n"
                   "  fault: ?string\n"
                   ")\n"
                   "\n"
                   "# Lists the heaps that the caller may use.\n"
                   "method ListHeaps() -> (heaps: []Heap)\n",
    .begin = list_heaps_begin,
};

static bool settings_assign_all(struct heap_settings *settings, json_t *given,
                                struct failure *failure)
{
    const char *key;
    json_t *value;
    json_object_foreach (given, key, value) {
        const struct setting *setting = settings_find(heap_keys, key, failure);
        if (!setting)
            return false;
        if (setting->type == &setting_path)
            return failure_set(failure, EACCES,
                               "%s: only the configuration file can name a path for the daemon",
                               setting->key);
        if (!json_is_string(value))
            return failure_set(failure, EINVAL, "%s: the value must be a string", setting->key);
        if (!setting_assign(setting, settings, json_string_value(value), failure))
            return false;
    }
    return true;
}

static bool create_heap_check(const struct call *call, struct heap_settings *settings,
                              struct failure *failure)
{
    if (!heap_settings_init(settings, call_string(call, "heap", ""), failure))
        return false;
    if (server_find_heap(call->server, settings->name))
        return failure_set(failure, EEXIST, "heap \"%s\" already exists", settings->name);
    return settings_assign_all(settings, json_object_get(call->parameters, "settings"), failure) &&
           heap_settings_complete(settings, failure) &&
           heap_settings_fit(settings, settings->size, server_promised(call->server, NULL),
                             failure);
}

static void create_heap_begin(struct call *call)
{
    struct heap_settings settings;
    struct failure failure;
    struct served_heap *heap =
        create_heap_check(call, &settings, &failure)
            ? served_create(call->server, &settings, ORIGIN_CREATED, &failure)
            : NULL;
    if (!heap) {
        call_fail(call, &failure);
        return;
    }
    log_info("heap \"%s\": created by user %u", settings.name, call->connection->peer.uid);
    server_announce(call->server);
    call_reply_heap(call, heap);
}

const struct method method_create_heap = {
    .name = "CreateHeap",
    .declaration =
        "# For administrators. The settings are those of a [heap] section of the configuration.\n"
        "method CreateHeap(heap: string, settings: ?[string]string) -> (heap: Heap)\n",
    .right = RIGHT_ADMIN,
    .begin = create_heap_begin,
};

static bool heap_grow_checked(struct served_heap *heap, uint64_t size, struct failure *failure)
{
    const struct heap_settings *settings = &heap->settings;
    if (size < settings->size)
        return failure_set(failure, EINVAL, "heap \"%s\" is %s already, and a heap cannot shrink",
                           settings->name, size_format(settings->size).text);
    if (size > settings->max_size)
        return failure_set(failure, ENOSPC, "heap \"%s\" cannot grow to %s: its max_size is %s",
                           settings->name, size_format(size).text,
                           size_format(settings->max_size).text);
    return size == settings->size ||
           (heap_settings_fit(settings, size, server_promised(heap->server, heap), failure) &&
            served_grow(heap, size, failure));
}

static void grow_heap_begin(struct call *call)
{
    struct failure failure;
    if (heap_grow_checked(call->heap, call_integer(call, "size_bytes", 0), &failure))
        call_reply_heap(call, call->heap);
    else
        call_fail(call, &failure);
}

const struct method method_grow_heap = {
    .name = "GrowHeap",
    .declaration = "# For administrators. Attached clients can use the new room at once.\n"
                   "method GrowHeap(heap: ?string, size_bytes: int) -> (heap: Heap)\n",
    .right = RIGHT_ADMIN,
    .flags = METHOD_ON_HEAP,
    .begin = grow_heap_begin,
};

/* Fails the call if the heap has clients. */
static bool heap_is_unused(struct call *call)
{
    const struct served_heap *heap = call->heap;
    uint32_t clients = reaper_count_clients(heap);
    if (clients > 0) {
        struct failure failure;
        failure_set(&failure, EBUSY,
                    "heap \"%s\" has %u client%s attached; shmheapctl --heap %s clients lists them",
                    heap->settings.name, clients, clients == 1 ? "" : "s", heap->settings.name);
        call_fail(call, &failure);
    }
    return clients == 0;
}

/* A new segment takes the old one's place. That costs nothing per block, leaves no damage behind,
 * and makes every ref and inherited handle stale. */
static void reset_heap_begin(struct call *call)
{
    if (!heap_is_unused(call))
        return;

    struct heap_settings settings = call->heap->settings;
    enum origin origin = call->heap->origin;
    struct served_heap *heap = call->heap;
    struct failure failure;
    call->heap = NULL; /* or this call would be cancelled with the others */
    served_free(heap, true);
    heap = served_create(call->server, &settings, origin, &failure);
    log_info("heap \"%s\": %s by user %u", settings.name,
             heap ? "reset" : "removed in a failed reset", call->connection->peer.uid);
    server_announce(call->server);
    if (heap)
        call_reply_heap(call, heap);
    else
        call_fail(call, &failure);
}

const struct method method_reset_heap = {
    .name = "ResetHeap",
    .declaration = "# For administrators. Empties a heap that has no clients; its settings stay.\n"
                   "method ResetHeap(heap: string) -> (heap: Heap)\n",
    .right = RIGHT_ADMIN,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .begin = reset_heap_begin,
};

static void remove_heap_begin(struct call *call)
{
    struct served_heap *heap = call->heap;
    if (!heap_is_unused(call))
        return;

    log_info("heap \"%s\": removed by user %u", heap->settings.name, call->connection->peer.uid);
    call->heap = NULL; /* or this call would be cancelled with the others */
    served_free(heap, true);
    server_announce(call->server);
    call_reply(call, json_object());
}

const struct method method_remove_heap = {
    .name = "RemoveHeap",
    .declaration = "# For administrators. Destroys a heap that has no clients, and all it holds.\n"
                   "method RemoveHeap(heap: string) -> ()\n",
    .right = RIGHT_ADMIN,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES | METHOD_TAKES_FAULTY,
    .begin = remove_heap_begin,
};
