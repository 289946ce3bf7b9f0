#include "daemon/metrics.h"

#include <string.h>

#include "common/json_text.h"
#include "common/text.h"
#include "lib/format.h"

enum {
    LABELS_MAX = 4
};

/* A part of an overview that has figures: an object, or an array with one for each series. */
struct source {
    const char *member, *inner; /* the path to it; either may be NULL */
    struct {
        const char *label, *field;
    } labels[LABELS_MAX];
};

static const struct source whole = {0};
static const struct source stats = {.member = "stats"};
static const struct source totals = {.member = "totals"};
static const struct source holders = {"stats", "holders", {{"holder", "kind"}}};
static const struct source classes = {"stats", "classes", {{"block_size", "block_size"}}};
static const struct source channels = {"channels", NULL, {{"channel", "name"}}};
static const struct source clients = {
    "clients", NULL, {{"client", "name"}, {"id", "id"}, {"pid", "pid"}, {"uid", "uid"}}};

/* A name that ends in _total is a counter's. docs/metrics.md lists these too. */
static const struct family {
    const char *name;
    const struct source *source;
    const char *field;
    const char *help;
} families[] = {
    {"healthy", &stats, "status", "1 unless the heap's metadata is damaged."},
    {"size_bytes", &stats, "size_bytes", "The room for blocks."},
    {"max_size_bytes", &stats, "max_size_bytes", "What that room can be grown to."},
    {"used_bytes", &stats, "used_bytes", "The usable size of the live blocks."},
    {"used_blocks", &stats, "used_blocks", "Live blocks."},
    {"free_bytes", &stats, "free_bytes", "The room that is not used."},
    {"largest_free_bytes", &stats, "largest_free_bytes", "The largest block that would fit."},
    {"fragmentation_ratio", &stats, "fragmentation", "The share of free bytes outside that block."},
    {"high_water_bytes", &stats, "high_water_bytes", "The end of the highest page ever used."},
    {"resident_bytes", &stats, "resident_bytes", "Memory that the segment occupies."},
    {"metadata_bytes", &stats, "metadata_bytes", "Metadata that is in RAM."},
    {"shared_blocks", &stats, "shared_blocks", "Blocks that have a ref."},
    {"names", &stats, "names", "Names of blocks."},
    {"clients", &stats, "clients", "Attached clients."},
    {"channels", &whole, "channel_count", "Channels."},
    {"allocations_total", &stats, "allocations", "Blocks allocated outside arenas and pools."},
    {"attaches_total", &totals, "attaches", "Clients that have attached."},
    {"deaths_total", &totals, "deaths", "Clients that went without closing the heap."},
    {"reclaimed_bytes_total", &totals, "reclaimed_bytes", "Bytes taken back from those clients."},
    {"compactions_total", &totals, "compactions", "Compactions that have finished."},
    {"holder_used_bytes", &holders, "used_bytes", "Bytes held by each kind of holder but clients."},
    {"holder_used_blocks", &holders, "used_blocks", "Blocks held by each such kind."},
    {"class_used_blocks", &classes, "used_blocks", "Live blocks in the slabs of a size class."},
    {"class_free_blocks", &classes, "free_blocks", "Free blocks in the slabs of a size class."},
    {"class_reserved_blocks", &classes, "reserved_blocks", "Blocks that a size class reserves."},
    {"class_fallbacks_total", &classes, "fallbacks", "Requests that a larger class has served."},
    {"run_bytes", &stats, "run_bytes", "Bytes in live blocks that are too large for a slab."},
    {"run_blocks", &stats, "run_blocks", "Live blocks that are too large for a slab."},
    {"client_used_bytes", &clients, "used_bytes", "Bytes that a client holds."},
    {"client_used_blocks", &clients, "used_blocks", "Blocks that a client holds."},
    {"client_quota_bytes", &clients, "quota_bytes", "A client's quota, or 0 for none."},
    {"client_allocations_total", &clients, "allocations", "Blocks that a client has allocated."},
    {"channel_depth_messages", &channels, "depth", "Messages waiting in a channel."},
    {"channel_capacity_messages", &channels, "capacity", "Messages that a channel has room for."},
    {"channel_sent_total", &channels, "sent", "Messages sent to a channel."},
    {"channel_dropped_total", &channels, "dropped", "Messages that a full channel has dropped."},
};

const size_t metrics_family_count = sizeof families / sizeof *families;

void metrics_write_heading(FILE *output, size_t family)
{
    const char *name = families[family].name, *suffix = strrchr(name, '_');
    fprintf(output, "# HELP shmheap_%s %s\n# TYPE shmheap_%s %s\n", name, families[family].help,
            name, suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge");
}

/* A label must be UTF-8, and two names must not share one, so it is the name as tables show it. */
static void name_write(FILE *output, const json_t *row)
{
    char name[NAME_BYTES_MAX + 1], shown[TEXT_ESCAPED_SIZE(NAME_BYTES_MAX)];

    text_escape(shown, sizeof shown, json_get_name(row, name, sizeof name));
    for (const char *c = shown; *c; c++) {
        if (*c == '"' || *c == '\\')
            fputc('\\', output);
        fputc(*c, output);
    }
}

static void labels_write(FILE *output, const struct source *source, const json_t *row)
{
    for (int i = 0; i < LABELS_MAX && source->labels[i].label; i++) {
        const json_t *value = json_object_get(row, source->labels[i].field);

        fprintf(output, ",%s=\"", source->labels[i].label);
        if (strcmp(source->labels[i].field, "name") == 0)
            name_write(output, row);
        else if (json_is_string(value))
            fputs(json_string_value(value), output);
        else
            fprintf(output, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
        fputc('"', output);
    }
}

static void row_write(FILE *output, const struct family *family, const char *heap,
                      const json_t *row)
{
    const json_t *value = json_object_get(row, family->field);
    if (!value)
        return;

    fprintf(output, "shmheap_%s{heap=\"%s\"", family->name, heap);
    labels_write(output, family->source, row);
    if (json_is_string(value))
        fprintf(output, "} %d\n", strcmp(json_string_value(value), "healthy") == 0);
    else if (json_is_real(value))
        fprintf(output, "} %.6g\n", json_real_value(value));
    else
        fprintf(output, "} %" JSON_INTEGER_FORMAT "\n", json_integer_value(value));
}

void metrics_write_series(FILE *output, size_t family, const json_t *overview)
{
    const struct source *source = families[family].source;
    const char *heap =
        json_string_value(json_object_get(json_object_get(overview, "stats"), "heap"));
    const json_t *rows = source->member ? json_object_get(overview, source->member) : overview;

    if (source->inner)
        rows = json_object_get(rows, source->inner);
    if (heap && json_is_object(rows))
        row_write(output, &families[family], heap, rows);
    for (size_t i = 0; heap && i < json_array_size(rows); i++)
        row_write(output, &families[family], heap, json_array_get(rows, i));
}
