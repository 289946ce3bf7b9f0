#include "client/ctl/size_report.h"

#include <stdio.h>

#include "client/ctl/output.h"
#include "client/ctl/table.h"

double size_row_waste(const struct size_row *row)
{
    if (row->occupied_bytes <= row->requested_bytes)
        return 0;
    return 100 * (double)(row->occupied_bytes - row->requested_bytes) / (double)row->occupied_bytes;
}

static void figures_add(struct table *table, const struct size_row *row)
{
    table_add_count(table, row->count);
    table_add_count(table, row->fallbacks);
    table_add_size(table, row->requested_bytes);
    table_add_size(table, row->occupied_bytes);
    table_add_format(table, "%.1f%%", size_row_waste(row));
}

void size_report_table(const struct size_record *record)
{
    static const struct column columns[] = {
        {"SIZE", ALIGN_RIGHT},      {"CLASS", ALIGN_RIGHT},       {"COUNT", ALIGN_RIGHT},
        {"FALLBACKS", ALIGN_RIGHT}, {"REQUESTED", ALIGN_RIGHT},   {"OCCUPIED", ALIGN_RIGHT},
        {"WASTE", ALIGN_RIGHT},     {"PEAK BLOCKS", ALIGN_RIGHT}, {0},
    };
    struct size_row total = size_record_total(record);
    struct table table;

    table_init(&table, columns);
    for (size_t i = 0; i < record->count; i++) {
        const struct size_row *row = &record->rows[i];

        table_add_count(&table, row->size);
        table_add(&table, row->class_size ? count_format(row->class_size).text : "run");
        figures_add(&table, row);
        table_add_count(&table, row->peak_blocks);
    }
    table_add(&table, "total");
    table_add(&table, "-");
    figures_add(&table, &total);
    table_add(&table, "-");
    table_print(&table);
    printf("\n%s allocation%s dropped.\n", count_format(record->dropped).text,
           plural(record->dropped));
}

void size_report_csv(const struct size_record *record)
{
    char line[SIZE_ROW_TEXT_MAX];

    fputs(SIZE_ROW_HEADER, stdout);
    for (size_t i = 0; i < record->count; i++) {
        size_row_format(line, &record->rows[i]);
        fputs(line, stdout);
    }
    if (record->dropped > 0) {
        size_row_format_dropped(line, record->dropped);
        fputs(line, stdout);
    }
}

static json_int_t json_count(uint64_t count)
{
    return (json_int_t)min64(count, INT64_MAX);
}

static json_t *row_describe(const struct size_row *row)
{
    return json_pack("{sI sI sI sI sI sI sI}", "size", json_count(row->size), "class",
                     json_count(row->class_size), "count", json_count(row->count), "fallbacks",
                     json_count(row->fallbacks), "requested_bytes",
                     json_count(row->requested_bytes), "occupied_bytes",
                     json_count(row->occupied_bytes), "peak_blocks", json_count(row->peak_blocks));
}

void size_report_json(const struct size_record *record)
{
    json_t *rows = need_memory(json_array());
    for (size_t i = 0; i < record->count; i++)
        json_array_append_new(rows, row_describe(&record->rows[i]));

    json_t *report =
        need_memory(json_pack("{sI so}", "dropped", json_count(record->dropped), "sizes", rows));
    json_print(report);
    json_decref(report);
}
