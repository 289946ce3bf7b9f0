/* GetOverview and GetMetrics. */
#include <stdlib.h>

#include "daemon/call.h"
#include "daemon/scrape.h"
#include "daemon/server.h"

static void get_overview_begin(struct call *call)
{
    overview_begin(call->state, call->heap);
}

static void get_overview_step(struct call *call)
{
    json_t *reply = overview_step(call->state, call->heap);
    if (reply)
        call_reply(call, reply);
}

static void get_overview_end(struct call *call)
{
    overview_end(call->state);
}

const struct method method_get_overview = {
    .name = "GetOverview",
    .declaration =
        "# Since this daemon began to serve the heap.\n"
        "type Totals (attaches: int, deaths: int, reclaimed_bytes: int, compactions: int)\n"
        "\n"
        "# What GetStats, ListClients and ListChannels give, from one scan. It lists at most\n"
        "# 1000 channels; channel_count has them all, and those removed but still open.\n"
        "method GetOverview(heap: ?string) -> (\n"
        "  stats: object, totals: Totals, clients: []Client, channels: []Channel,\n"
        "  channel_count: int\n"
        ")\n",
    .right = RIGHT_READ,
    .flags = METHOD_ON_HEAP | METHOD_SETTLES,
    .state_size = sizeof(struct overview),
    .begin = get_overview_begin,
    .step = get_overview_step,
    .end = get_overview_end,
};

static bool caller_wants(const struct served_heap *heap, const void *context)
{
    const struct call *call = context;
    const char *only = call_string(call, "heap", NULL);
    return served_right(heap, &call->connection->peer) >= RIGHT_READ &&
           (!only || server_find_heap(call->server, only) == heap);
}

static void get_metrics_begin(struct call *call)
{
    const char *only = call_string(call, "heap", NULL);
    struct failure failure;

    scrape_begin(call->state, call->server, caller_wants, call);
    if (only &&
        !server_reach_heap(call->server, only, &call->connection->peer, RIGHT_READ, &failure))
        call_fail(call, &failure);
}

static void get_metrics_step(struct call *call)
{
    struct scrape *scrape = call->state;
    if (scrape_step(scrape))
        call_reply(call, json_pack("{ss}", "text", scrape->text));
}

static void get_metrics_end(struct call *call)
{
    scrape_end(call->state);
}

const struct method method_get_metrics = {
    .name = "GetMetrics",
    .declaration = "# Prometheus text for one heap or, if none is named, all that the caller may\n"
                   "# read.\n"
                   "method GetMetrics(heap: ?string) -> (text: string)\n",
    .state_size = sizeof(struct scrape),
    .begin = get_metrics_begin,
    .step = get_metrics_step,
    .end = get_metrics_end,
};
