#include "tests/bench/report.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include "tests/bench/process.h"

enum column {
    LABEL,
    FIGURE,
    PEER,
    PEER_FIGURE,
    RATIO,
    TARGET,
    VERDICT,
    COLUMNS
};
enum {
    ROWS_MAX = 64,
    CELL_SIZE = 80
};

typedef char line[COLUMNS][CELL_SIZE];

static line heading = {"case", "figure", "against", "its figure", "ratio", "target", "result"};
static const bool is_number[COLUMNS] = {[FIGURE] = true, [PEER_FIGURE] = true, [RATIO] = true};

static line lines[ROWS_MAX];
static size_t line_count;
static unsigned targets, targets_met;

int report_decimals(double value)
{
    return value >= 100 ? 0 : value >= 10 ? 1 : value >= 1 || value == 0 ? 2 : 3;
}

static void cell_set_number(char *cell, double value, const char *gap, const char *unit)
{
    snprintf(cell, CELL_SIZE, "%.*f%s%s", report_decimals(value), value, gap, unit);
}

static void line_judge(line cells, const struct row *row, double value)
{
    bool upper = row->at_most > 0;
    bool met = upper ? value <= row->at_most : value >= row->at_least;

    snprintf(cells[TARGET], CELL_SIZE, "%s %.3g%s%s",
             upper ? "<=" : ">=", upper ? row->at_most : row->at_least, row->peer ? "" : " ",
             row->peer ? "x" : row->unit);
    snprintf(cells[VERDICT], CELL_SIZE, "%s", met ? "met" : "MISSED");
    targets++;
    targets_met += met;
}

void report_row(struct row row, const char *label, ...)
{
    double judged = row.figure;
    va_list arguments;

    if (line_count == ROWS_MAX)
        fail("a suite may report at most %d rows", ROWS_MAX);
    char(*cells)[CELL_SIZE] = memset(lines[line_count++], 0, sizeof(line));

    va_start(arguments, label);
    vsnprintf(cells[LABEL], CELL_SIZE, label, arguments);
    va_end(arguments);
    cell_set_number(cells[FIGURE], row.figure, " ", row.unit);
    if (row.peer) {
        judged = row.figure / row.peer_figure;
        snprintf(cells[PEER], CELL_SIZE, "%s", row.peer);
        cell_set_number(cells[PEER_FIGURE], row.peer_figure, " ", row.unit);
        cell_set_number(cells[RATIO], judged, "", "x");
    }
    if (row.at_most > 0 || row.at_least > 0)
        line_judge(cells, &row, judged);
}

static void line_print(line cells, const int *widths)
{
    for (int column = 0; column < COLUMNS; column++)
        if (widths[column] > 0)
            printf("| %*s ", is_number[column] ? widths[column] : -widths[column], cells[column]);
    puts("|");
}

/* 0 for a column that no row uses. */
static int column_width(int column)
{
    size_t width = 0, least = strlen(heading[column]);

    for (size_t i = 0; i < line_count; i++)
        if (strlen(lines[i][column]) > width)
            width = strlen(lines[i][column]);
    return (int)(width > 0 && width < least ? least : width);
}

void report_flush(void)
{
    int widths[COLUMNS];
    line rule = {0};

    if (line_count == 0)
        return;
    for (int column = 0; column < COLUMNS; column++) {
        widths[column] = column_width(column);
        memset(rule[column], '-', widths[column]);
        if (is_number[column] && widths[column] > 0)
            rule[column][widths[column] - 1] = ':';
    }
    line_print(heading, widths);
    line_print(rule, widths);
    for (size_t i = 0; i < line_count; i++)
        line_print(lines[i], widths);
    putchar('\n');
    line_count = 0;
}

void report_summary(void)
{
    printf("%u of %u targets met\n", targets_met, targets);
}
