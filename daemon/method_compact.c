/* Compact: asks the compactor for a run, and waits for it. */
#include "daemon/call.h"
#include "daemon/served.h"

static void compact_begin(struct call *call)
{
    uint64_t *run = call->state;
    *run = compactor_request(call->heap);
}

static void compact_step(struct call *call)
{
    const uint64_t *run = call->state;
    const struct compactor *compactor = &call->heap->compactor;
    const struct compactor_report *report = &compactor->report;

    if (compactor->finished < *run) {
        compactor_step(call->heap);
    } else if (report->failed) {
        call_fail(call, &report->failure);
    } else {
        json_t *reply = json_pack("{ss}", "heap", call->heap->settings.name);
        json_set_count(reply, "moved_blocks", report->moved_blocks);
        json_set_count(reply, "moved_bytes", report->moved_bytes);
        json_set_count(reply, "resident_bytes_before", report->resident_bytes_before);
        json_set_count(reply, "resident_bytes", report->resident_bytes);
        call_reply(call, reply);
    }
}

const struct method method_compact = {
    .name = "Compact",
    .declaration = "# Frees empty slabs, moves the blocks that only names hold, and gives free\n"
                   "# pages back to the kernel. Replies when it is done.\n"
                   "method Compact(heap: ?string) -> (\n"
                   "  heap: string,\n"
                   "  moved_blocks: int,\n"
                   "  moved_bytes: int,\n"
                   "  resident_bytes_before: int,\n"
                   "  resident_bytes: int\n"
                   ")\n",
    .right = RIGHT_WRITE,
    .flags = METHOD_ON_HEAP,
    .state_size = sizeof(uint64_t),
    .begin = compact_begin,
    .step = compact_step,
};
