#include "client/ctl/table.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "client/ctl/output.h"
#include "common/size.h"
#include "common/text.h"

enum {
    COLUMN_GAP = 2
};

/* In terminal columns, of text that has been escaped. */
static size_t text_width(const char *text)
{
    size_t width = 0;
    while (*text) {
        uint32_t character;
        text += text_decode(text, &character);
        int columns = character < 0x80 ? 1 : wcwidth((wchar_t)character);
        width += columns < 0 ? 1 : (size_t)columns;
    }
    return width;
}

void table_init(struct table *table, const struct column *columns)
{
    *table = (struct table){.columns = columns};
    while (table->column_count < TABLE_COLUMNS_MAX && columns[table->column_count].title)
        table->column_count++;
    for (size_t i = 0; i < table->column_count && columns[0].title[0]; i++)
        table_add(table, columns[i].title);
}

void table_add(struct table *table, const char *text)
{
    size_t room = TEXT_ESCAPED_SIZE(strlen(text));
    if (table->size + room > table->capacity) {
        table->capacity = 2 * table->capacity + room;
        table->cells = need_memory(realloc(table->cells, table->capacity));
    }
    const char *cell = text_escape(table->cells + table->size, room, text);
    table->size += strlen(cell) + 1;

    size_t width = text_width(cell);
    size_t *widest = &table->widths[table->cell_count++ % table->column_count];
    if (width > *widest)
        *widest = width;
}

void table_add_format(struct table *table, const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    table_add(table, need_memory(length < 0 ? NULL : text));
    free(text);
}

void table_add_count(struct table *table, uint64_t count)
{
    table_add(table, count_format(count).text);
}

void table_add_size(struct table *table, uint64_t bytes)
{
    table_add(table, size_format(bytes).text);
}

void table_print(struct table *table)
{
    const char *cell = table->cells;
    size_t blanks = 0; /* owed before the next text, so that no line ends in blanks */

    for (size_t i = 0; i < table->cell_count; i++, cell += strlen(cell) + 1) {
        size_t column = i % table->column_count;
        size_t padding = table->widths[column] - text_width(cell);
        bool right = table->columns[column].alignment == ALIGN_RIGHT;

        blanks += right ? padding : 0;
        if (*cell) {
            printf("%*s%s", (int)blanks, "", cell);
            blanks = 0;
        }
        blanks += (right ? 0 : padding) + COLUMN_GAP;
        if (column == table->column_count - 1) {
            putchar('\n');
            blanks = 0;
        }
    }
    free(table->cells);
    table->cells = NULL;
}
