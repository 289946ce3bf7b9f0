#include "client/ctl/trace/tracer.h"

struct reading {
    const struct space *space;
    struct size_record *record;
};

static void tally_visit(const void *key, const void *value, void *context)
{
    const struct reading *reading = context;
    const struct size_tally *tally = value;
    uint64_t size = *(const uint64_t *)key;

    if (tally->count > 0)
        size_record_add(reading->record,
                        &(struct size_row){.size = size,
                                           .class_size = size_class_for(reading->space, size),
                                           .count = tally->count,
                                           .fallbacks = tally->fallbacks,
                                           .requested_bytes = size * tally->count,
                                           .occupied_bytes = tally->occupied_bytes,
                                           .peak_blocks = (uint64_t)tally->peak});
}

static bool sizes_read(struct tracer *tracer, void *context)
{
    struct reading reading = {&tracer->heap.spaces[SPACE_BLOCKS], context};

    if (!tracer_read_map(tracer->programs->maps.sizes, tally_visit, &reading))
        return false;
    reading.record->dropped += tracer->programs->bss->counts.dropped;
    size_record_merge(reading.record);
    tracer_print_losses(tracer);
    return true;
}

bool trace_sizes(const struct trace_request *request, struct size_record *record)
{
    return tracer_run(request, TRACE_SIZE_RECORD, sizes_read, record);
}
