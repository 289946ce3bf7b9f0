#include <stdio.h>

#include "client/ctl/control.h"
#include "client/ctl/output.h"

static void metrics_print(const json_t *reply)
{
    fputs(json_get_text(reply, "text"), stdout);
}

static int metrics_run(const struct invocation *invocation)
{
    if (invocation->json)
        usage_exit("metrics has no JSON form, but top --json --count 1 has the same figures");
    return control_show(invocation, "GetMetrics",
                        invocation_option(invocation, "heap") ? NULL : need_memory(json_object()),
                        NULL, metrics_print);
}

const struct command command_metrics = {
    .name = "metrics",
    .summary = "print the figures in Prometheus's text format",
    .details = "Without --heap, it covers every heap that you may read.\n",
    .run = metrics_run,
};
