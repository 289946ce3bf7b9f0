/* A sample's weight is bytes as requested, and its count is blocks. */
#include <stdio.h>

#include "client/ctl/output.h"
#include "client/ctl/trace/profile.h"
#include "common/size.h"
#include "lib/block.h"

static double sample_age(const struct profile *profile, const struct sample *sample)
{
    uint64_t now = profile->tracer->ended_ns;
    return (double)(now - min64(sample->oldest_ns, now)) / 1e9;
}

static void print_summary(const struct profile *profile)
{
    const struct trace_counts *counts = &profile->tracer->programs->bss->counts;

    printf("%s allocation%s in %.1f s: %s freed (%s by another process), %s dropped.\n",
           count_format(counts->allocations).text, plural(counts->allocations),
           tracer_seconds(profile->tracer), count_format(counts->frees).text,
           count_format(counts->foreign_frees).text, count_format(counts->unfollowed).text);
    printf("Outstanding: %s in %s block%s.\n", size_format(profile->total_weight).text,
           count_format(profile->total_count).text, plural(profile->total_count));
}

static void print_sample(const struct profile *profile, const struct sample *sample)
{
    printf("%s in %s block%s, the oldest %.1f s old", size_format(sample->weight).text,
           count_format(sample->count).text, plural(sample->count), sample_age(profile, sample));
}

static void describe_summary(const struct profile *profile, json_t *object)
{
    const struct trace_counts *counts = &profile->tracer->programs->bss->counts;

    json_object_update_new(object, json_pack("{sI sI sI sI sI}", "allocations",
                                             (json_int_t)counts->allocations, "frees",
                                             (json_int_t)counts->frees, "foreign_frees",
                                             (json_int_t)counts->foreign_frees, "bytes",
                                             (json_int_t)profile->total_weight, "blocks",
                                             (json_int_t)profile->total_count));
}

static void describe_sample(const struct profile *profile, const struct sample *sample,
                            json_t *object)
{
    json_object_update_new(object, json_pack("{sI sI sf}", "bytes", (json_int_t)sample->weight,
                                             "blocks", (json_int_t)sample->count, "oldest_seconds",
                                             sample_age(profile, sample)));
}

/* The heap has the last word, so a free that no probe saw does not make a leak. */
static void block_visit(const void *key, const void *value, void *context)
{
    struct profile *profile = context;
    const struct traced_block *traced = value;
    const uint64_t *offset = key;
    struct block block;

    if (block_find(&profile->tracer->heap.spaces[SPACE_BLOCKS], *offset, &block) == CAUSE_NONE)
        profile_add(profile, &(struct sample){.pid = traced->pid,
                                              .stack_key = traced->stack,
                                              .weight = traced->size,
                                              .count = 1,
                                              .oldest_ns = traced->born_ns});
}

static bool leaks_report(struct tracer *tracer, void *unused)
{
    static const struct profile_style style = {print_summary, print_sample, describe_summary,
                                               describe_sample};
    struct profile profile = {.tracer = tracer};
    bool read = tracer_read_map(tracer->programs->maps.blocks, block_visit, &profile);

    (void)unused;
    if (read) {
        profile_finish(&profile, true);
        profile_print(&profile, &style);
    }
    profile_free(&profile);
    return read;
}

bool trace_leaks(const struct trace_request *request)
{
    return tracer_run(request, TRACE_LEAKS, leaks_report, NULL);
}
