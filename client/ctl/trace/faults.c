/* A sample's weight is faults, and its count is those of them that were in the metadata. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "client/ctl/output.h"
#include "client/ctl/table.h"
#include "client/ctl/trace/profile.h"

static void print_processes(const struct profile *profile)
{
    static const struct column columns[] = {
        {"PID", ALIGN_RIGHT},         {"FAULTS", ALIGN_RIGHT}, {"IN BLOCKS", ALIGN_RIGHT},
        {"IN METADATA", ALIGN_RIGHT}, {"NAME", ALIGN_LEFT},    {0},
    };
    struct profile processes = {.tracer = profile->tracer};
    struct table table;

    for (size_t i = 0; i < profile->count; i++) {
        const struct sample *sample = &profile->samples[i];
        profile_add(
            &processes,
            &(struct sample){.pid = sample->pid, .weight = sample->weight, .count = sample->count});
    }
    profile_finish(&processes, false);
    table_init(&table, columns);
    for (size_t i = 0; i < processes.count; i++) {
        const struct sample *process = &processes.samples[i];

        table_add_format(&table, "%" PRIu32, process->pid);
        table_add_count(&table, process->weight);
        table_add_count(&table, process->weight - process->count);
        table_add_count(&table, process->count);
        table_add(&table, profile_process_name(profile, process->pid).text);
    }
    putchar('\n');
    table_print(&table);
    profile_free(&processes);
}

static void print_summary(const struct profile *profile)
{
    printf("%s page fault%s in the heap in %.1f s; %s dropped.\n",
           count_format(profile->total_weight).text, plural(profile->total_weight),
           tracer_seconds(profile->tracer),
           count_format(profile->tracer->programs->bss->counts.dropped).text);
    if (profile->count > 0)
        print_processes(profile);
}

static void print_sample(const struct profile *profile, const struct sample *sample)
{
    (void)profile;
    printf("%s fault%s", count_format(sample->weight).text, plural(sample->weight));
    if (sample->count > 0)
        printf(" (%s in metadata)", count_format(sample->count).text);
}

static void faults_describe(json_t *object, uint64_t faults, uint64_t in_metadata)
{
    json_object_update_new(object, json_pack("{sI sI}", "faults", (json_int_t)faults,
                                             "metadata_faults", (json_int_t)in_metadata));
}

static void describe_summary(const struct profile *profile, json_t *object)
{
    faults_describe(object, profile->total_weight, profile->total_count);
}

static void describe_sample(const struct profile *profile, const struct sample *sample,
                            json_t *object)
{
    (void)profile;
    faults_describe(object, sample->weight, sample->count);
}

static void site_visit(const void *key, const void *value, void *profile)
{
    const struct fault_site *site = key;
    const uint64_t *faults = value;

    profile_add(profile, &(struct sample){.pid = site->pid,
                                          .stack_key = site->stack,
                                          .weight = *faults,
                                          .count = site->in_metadata ? *faults : 0});
}

static bool faults_report(struct tracer *tracer, void *unused)
{
    static const struct profile_style style = {print_summary, print_sample, describe_summary,
                                               describe_sample};
    struct profile profile = {.tracer = tracer};
    bool read = tracer_read_map(tracer->programs->maps.faults, site_visit, &profile);

    (void)unused;
    if (read) {
        profile_finish(&profile, false);
        profile_print(&profile, &style);
    }
    profile_free(&profile);
    return read;
}

bool trace_faults(const struct trace_request *request)
{
    return tracer_run(request, TRACE_FAULTS, faults_report, NULL);
}
