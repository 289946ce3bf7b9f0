#include "daemon/overview.h"

#include "common/json_text.h"
#include "daemon/call.h"
#include "daemon/describe.h"

enum {
    STEP_ROWS = 200 /* channels and subscribers */
};

/* Channels are found among the records, which the scan reads anyway. To find them by name would be
 * to read every name in the heap. */
static void note_channel(struct stats_scan *scan, uint64_t ref)
{
    struct overview *overview = container_of(scan, struct overview, scan);
    if (overview->channel_count < OVERVIEW_CHANNELS_MAX)
        overview->channel_refs[overview->channel_count] = ref;
    overview->channel_count++;
}

void overview_begin(struct overview *overview, const struct served_heap *heap)
{
    *overview = (struct overview){.channels = json_object()};
    stats_begin(&overview->scan, &heap->heap);
    overview->scan.visit_channel = note_channel;
}

static bool count_blocks(struct overview *overview, const struct served_heap *heap)
{
    (void)heap;
    return stats_step(&overview->scan);
}

static bool count_metadata(struct overview *overview, const struct served_heap *heap)
{
    return residency_step_metadata(&overview->metadata, heap);
}

/* A name can be met twice if its channel is replaced meanwhile; the later one stays. */
static bool describe_channels(struct overview *overview, const struct served_heap *heap)
{
    uint64_t end = min64(overview->channel_count, OVERVIEW_CHANNELS_MAX);

    for (size_t rows = 0; overview->described < end && rows < STEP_ROWS; rows++) {
        uint64_t ref = overview->channel_refs[overview->described++];
        struct holder holder = {.kind = HOLDER_CHANNEL, .id = ref_record(ref)};
        struct key key;
        if (!holder_key(&heap->heap, &holder, &key))
            continue;

        json_t *channel = json_set_name(json_object(), key.text);
        if (channel_describe(heap, ref, channel) && record_is_open(&heap->heap, ref))
            json_object_set_nocheck(overview->channels, key.text, channel);
        rows += json_array_size(json_object_get(channel, "subscribers"));
        json_decref(channel);
    }
    return overview->described == end;
}

static json_t *overview_describe(const struct overview *overview, const struct served_heap *heap)
{
    const struct stats *stats = &overview->scan.stats;
    const struct event_log *log = &heap->events;
    json_t *totals = json_object(), *channels = json_array(), *channel;
    const char *name;

    json_set_count(totals, "attaches", log->totals[HAPPENING_ATTACH]);
    json_set_count(totals, "deaths", log->totals[HAPPENING_DEATH]);
    json_set_count(totals, "reclaimed_bytes", log->reclaimed_bytes);
    json_set_count(totals, "compactions", log->totals[HAPPENING_COMPACTION]);
    json_object_foreach (overview->channels, name, channel)
        json_array_append(channels, channel);

    json_t *reply =
        json_pack("{so so so so}", "stats", stats_describe(heap, stats, overview->metadata.bytes),
                  "totals", totals, "clients", clients_describe(heap, stats), "channels", channels);
    json_set_count(reply, "channel_count", overview->channel_count);
    return reply ? reply : json_null();
}

json_t *overview_step(struct overview *overview, const struct served_heap *heap)
{
    static bool (*const phases[])(struct overview *, const struct served_heap *) = {
        count_blocks,
        count_metadata,
        describe_channels,
    };

    if (overview->phase == sizeof phases / sizeof *phases)
        return overview_describe(overview, heap);
    overview->phase += phases[overview->phase](overview, heap);
    return NULL;
}

void overview_end(struct overview *overview)
{
    json_decref(overview->channels);
    overview->channels = NULL;
}
