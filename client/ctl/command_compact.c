#include <stdio.h>

#include "client/ctl/control.h"
#include "client/ctl/output.h"
#include "common/size.h"

static void report_print(const json_t *report)
{
    uint64_t moved = json_get_count(report, "moved_blocks");

    printf("compacted heap \"%s\": moved %s block%s (%s); resident memory went from %s to %s\n",
           json_get_text(report, "heap"), count_format(moved).text, plural(moved),
           size_format(json_get_count(report, "moved_bytes")).text,
           size_format(json_get_count(report, "resident_bytes_before")).text,
           size_format(json_get_count(report, "resident_bytes")).text);
}

static int compact_run(const struct invocation *invocation)
{
    return control_show(invocation, "Compact", NULL, NULL, report_print);
}

const struct command command_compact = {
    .name = "compact",
    .summary = "join up free space and give its memory back to the kernel",
    .details = "Only blocks that names alone hold are moved. Clients keep running, and the\n"
               "command returns when the compaction is done.\n",
    .run = compact_run,
};
