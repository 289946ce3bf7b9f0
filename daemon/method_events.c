/* ListEvents: a page of a heap's event log, for which the caller may wait. */
#include "common/json_text.h"
#include "daemon/call.h"
#include "daemon/server.h"

enum {
    PAGE_EVENTS = 100 /* a page fits the socket's buffer, so a stopped follower is not cut off */
};

static const struct {
    const char *name;
    const char *topic;
    const char *figures[EVENT_FIGURES];
} kinds[HAPPENING_COUNT] = {
    [HAPPENING_ATTACH] = {.name = "attach"},
    [HAPPENING_CLOSE] = {.name = "close"},
    [HAPPENING_DEATH] = {.name = "death", .figures = {"reclaimed_blocks", "reclaimed_bytes"}},
    [HAPPENING_COMPACTION] = {.name = "compaction",
                              .figures = {"moved_blocks", "moved_bytes", "resident_bytes_before",
                                          "resident_bytes"}},
    [HAPPENING_HEALTH] = {.name = "health", .topic = "status"},
    [HAPPENING_WARNING] = {.name = "warning", .topic = "warning"},
    [HAPPENING_WARNING_OVER] = {.name = "warning-over", .topic = "warning"},
};

struct events_state {
    struct event_waiter waiter;
    struct call *call;
};

static json_t *event_describe(const struct event *event)
{
    json_t *object = json_pack("{ss}", "kind", kinds[event->kind].name);

    json_set_count(object, "time_us", event->time_us);
    if (event->client != 0) {
        json_set_count(object, "client", event->client);
        json_set_count(object, "pid", event->info.pid);
        json_set_count(object, "uid", event->info.uid);
        json_set_name(object, event->info.name);
    }
    for (int i = 0; i < EVENT_FIGURES && kinds[event->kind].figures[i]; i++)
        json_set_count(object, kinds[event->kind].figures[i], event->figures[i]);
    if (event->topic)
        json_object_set_new(object, kinds[event->kind].topic, json_string(event->topic));
    if (event->text)
        json_object_set_new(object, "text", json_text(event->text));
    return object;
}

/* How many of this log's events the caller is past. A cursor of another log is past none. */
static uint64_t events_passed(const struct call *call)
{
    const struct event_log *log = &call->heap->events;
    uint64_t passed = call_integer(call, "cursor", 0) - log->first;
    return passed <= log->count ? passed : 0;
}

static void events_reply(struct call *call)
{
    const struct event_log *log = &call->heap->events;
    uint64_t passed = events_passed(call);
    uint64_t begin = max64(passed, log->count - min64(log->count, EVENTS_KEPT));
    uint64_t end = min64(begin + PAGE_EVENTS, log->count);
    json_t *events = json_array();

    for (uint64_t i = begin; i < end; i++)
        json_array_append_new(events, event_describe(&log->events[i % EVENTS_KEPT]));

    json_t *reply = json_pack("{so sb}", "events", events, "at_end", end == log->count);
    json_set_count(reply, "missed", begin - passed);
    json_set_count(reply, "cursor", log->first + end);
    call_reply(call, reply);
}

/* A reload may have taken the caller's access away while it waited. */
static void events_wake(struct event_waiter *waiter)
{
    struct call *call = container_of(waiter, struct events_state, waiter)->call;
    struct failure failure;

    if (server_reach_heap(call->server, call->heap->settings.name, &call->connection->peer,
                          RIGHT_READ, &failure))
        events_reply(call);
    else
        call_fail(call, &failure);
}

static void list_events_begin(struct call *call)
{
    struct events_state *state = call->state;

    state->call = call;
    if (json_is_true(json_object_get(call->parameters, "wait")) &&
        events_passed(call) == call->heap->events.count)
        events_wait(&call->heap->events, &state->waiter, events_wake);
    else
        events_reply(call);
}

static void list_events_end(struct call *call)
{
    struct events_state *state = call->state;
    events_cancel(&state->waiter);
}

const struct method method_list_events = {
    .name = "ListEvents",
    .declaration =
        "# kind is attach, close, death, compaction, health, warning or warning-over; more may\n"
        "# be added. time_us is in microseconds since 1970.\n"
        "type Event (\n"
        "  kind: string, time_us: int,\n"
        "  client: ?int, pid: ?int, uid: ?int, name: ?string, name_hex: ?string,\n"
        "  reclaimed_blocks: ?int, reclaimed_bytes: ?int,\n"
        "  moved_blocks: ?int, moved_bytes: ?int, resident_bytes_before: ?int,\n"
        "  resident_bytes: ?int,\n"
        "  status: ?string, warning: ?string, text: ?string\n"
        ")\n"
        "\n"
        "# Lists a page of the events after the cursor, or from the first. missed is how many\n"
        "# before that page are no longer kept. With wait, there is no reply until there is an\n"
        "# event to list.\n"
        "method ListEvents(heap: ?string, cursor: ?int, wait: ?bool) -> (\n"
        "  events: []Event, missed: int, cursor: int, at_end: bool\n"
        ")\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct events_state),
    .begin = list_events_begin,
    .end = list_events_end,
};
