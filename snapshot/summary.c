#include "snapshot/summary.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/size.h"

#define COUNTED(count) (count), (count) == 1 ? "" : "s"

void summary_add_torn(struct snapshot_summary *summary, const char *name)
{
    if (summary->torn_arenas++ == 0)
        (void)snprintf(summary->first_torn, sizeof summary->first_torn, "%s", name);
}

struct summary_text summary_describe(const struct snapshot_summary *summary)
{
    struct summary_text result;
    (void)snprintf(result.text, sizeof result.text,
                   "%" PRIu64 " name%s, %" PRIu64 " arena%s, %" PRIu64 " block%s, %s",
                   COUNTED(summary->names), COUNTED(summary->arenas), COUNTED(summary->blocks),
                   size_format(summary->block_bytes).text);
    return result;
}

struct summary_text summary_warning(const struct snapshot_summary *summary)
{
    struct summary_text result;
    char others[48] = "";

    if (summary->torn_arenas > 1)
        (void)snprintf(others, sizeof others, " and %" PRIu64 " more", summary->torn_arenas - 1);
    (void)snprintf(result.text, sizeof result.text,
                   "arena \"%s\"%s changed while being saved, and may hold a mixture of moments",
                   summary->first_torn, others);
    return result;
}
