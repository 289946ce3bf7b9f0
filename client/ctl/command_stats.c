#include <stdio.h>

#include "client/ctl/control.h"
#include "client/ctl/output.h"
#include "client/ctl/table.h"
#include "common/size.h"

static void row_begin(struct table *table, const char *label, const json_t *stats, const char *key)
{
    table_add(table, label);
    table_add_size(table, json_get_count(stats, key));
}

static void count_row(struct table *table, const char *label, const json_t *stats, const char *key)
{
    table_add(table, label);
    table_add_count(table, json_get_count(stats, key));
    table_add(table, "");
}

/* Other heaps are spared the rows and columns that would be all zero. */
static bool is_tuned(const json_t *stats)
{
    return json_get_count(stats, "reserved_bytes") != 0 || json_get_count(stats, "fallbacks") != 0;
}

static void totals_print(const json_t *stats)
{
    static const struct column columns[] = {
        {"", ALIGN_LEFT}, {"", ALIGN_RIGHT}, {"", ALIGN_LEFT}, {0}};
    uint64_t size = json_get_count(stats, "size_bytes");
    uint64_t max_size = json_get_count(stats, "max_size_bytes");
    uint64_t used = json_get_count(stats, "used_blocks");
    uint64_t runs = json_get_count(stats, "free_runs");
    uint64_t free_blocks = json_get_count(stats, "free_blocks");
    struct table table;

    table_init(&table, columns);
    table_add(&table, "heap");
    table_add(&table, json_get_text(stats, "heap"));
    table_add(&table, json_get_text(stats, "status"));
    row_begin(&table, "size", stats, "size_bytes");
    if (max_size > size)
        table_add_format(&table, "can grow to %s", size_format(max_size).text);
    else
        table_add(&table, "");
    row_begin(&table, "used", stats, "used_bytes");
    table_add_format(&table, "%.1f%%, in %s block%s (%s shared)",
                     100.0 * (double)json_get_count(stats, "used_bytes") / (double)size,
                     count_format(used).text, plural(used),
                     count_format(json_get_count(stats, "shared_blocks")).text);
    row_begin(&table, "free", stats, "free_bytes");
    table_add_format(&table, "in %s run%s and %s block%s of slabs", count_format(runs).text,
                     plural(runs), count_format(free_blocks).text, plural(free_blocks));
    row_begin(&table, "largest free", stats, "largest_free_bytes");
    table_add(&table, "the largest block that would fit");
    table_add(&table, "fragmentation");
    table_add_format(&table, "%.1f%%",
                     100 * json_number_value(json_object_get(stats, "fragmentation")));
    table_add(&table, "of the free bytes lie outside that block");
    row_begin(&table, "high water", stats, "high_water_bytes");
    table_add(&table, "");
    row_begin(&table, "resident", stats, "resident_bytes");
    table_add_format(&table, "%s of it metadata",
                     size_format(json_get_count(stats, "metadata_bytes")).text);
    if (is_tuned(stats)) {
        row_begin(&table, "reserved", stats, "reserved_bytes");
        table_add(&table, "");
        table_add(&table, "fallbacks");
        table_add_count(&table, json_get_count(stats, "fallbacks"));
        table_add(&table, "requests that got a block of a larger class");
    }
    count_row(&table, "names", stats, "names");
    count_row(&table, "clients", stats, "clients");
    table_print(&table);
}

static void classes_print(const json_t *stats)
{
    bool tuned = is_tuned(stats);
    const struct column columns[] = {
        {"BLOCK SIZE", ALIGN_RIGHT},  {"SLABS", ALIGN_RIGHT},
        {"USED BLOCKS", ALIGN_RIGHT}, {"FREE BLOCKS", ALIGN_RIGHT},
        {"USED", ALIGN_RIGHT},        {tuned ? "RESERVED" : NULL, ALIGN_RIGHT},
        {"FALLBACKS", ALIGN_RIGHT},   {0},
    };
    struct table table;
    const json_t *class;
    size_t index;

    table_init(&table, columns);
    json_array_foreach (json_object_get(stats, "classes"), index, class) {
        uint64_t size = json_get_count(class, "block_size");
        table_add_count(&table, size);
        table_add_count(&table, json_get_count(class, "slabs"));
        table_add_count(&table, json_get_count(class, "used_blocks"));
        table_add_count(&table, json_get_count(class, "free_blocks"));
        table_add_size(&table, size * json_get_count(class, "used_blocks"));
        if (tuned) {
            table_add_count(&table, json_get_count(class, "reserved_blocks"));
            table_add_count(&table, json_get_count(class, "fallbacks"));
        }
    }
    table_add(&table, "runs");
    table_add(&table, "-");
    table_add_count(&table, json_get_count(stats, "run_blocks"));
    table_add(&table, "-");
    table_add_size(&table, json_get_count(stats, "run_bytes"));
    if (tuned) {
        table_add(&table, "-");
        table_add(&table, "-");
    }
    table_print(&table);
}

static void stats_print(const json_t *stats)
{
    totals_print(stats);
    if (json_array_size(json_object_get(stats, "classes")) > 0 ||
        json_get_count(stats, "run_blocks") > 0) {
        putchar('\n');
        classes_print(stats);
    }
}

static int stats_run(const struct invocation *invocation)
{
    return control_show(invocation, "GetStats", NULL, NULL, stats_print);
}

const struct command command_stats = {
    .name = "stats",
    .summary = "show how full the heap is, by size class",
    .run = stats_run,
};
