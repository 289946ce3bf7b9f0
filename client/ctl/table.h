/* Aligned columns of text. Cells are added row by row, and every one is escaped. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    TABLE_COLUMNS_MAX = 12
};

enum alignment {
    ALIGN_LEFT,
    ALIGN_RIGHT,
};

struct column {
    const char *title; /* NULL ends the columns; if the first is "", no titles are printed */
    enum alignment alignment;
};

struct table {
    const struct column *columns;
    size_t column_count, cell_count;
    size_t widths[TABLE_COLUMNS_MAX];
    char *cells; /* one after another, each ended by a NUL */
    size_t size, capacity;
};

void table_init(struct table *table, const struct column *columns);

void table_add(struct table *table, const char *text);
__attribute__((format(printf, 2, 3))) void table_add_format(struct table *table, const char *format,
                                                            ...);
void table_add_count(struct table *table, uint64_t count);
void table_add_size(struct table *table, uint64_t bytes);

/* Prints the table to standard output and releases it. */
void table_print(struct table *table);
