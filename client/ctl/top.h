/* top's picture: lines of text that go to the screen or to a pipe. */
#pragma once

#include <stdbool.h>

#include "client/ctl/output.h"
#include "client/ctl/trend.h"

enum {
    TOP_LINE_SIZE = 2048,
    TOP_WORRYING_PERCENT = 75, /* of a heap or a quota */
    TOP_BAD_PERCENT = 90,
};

enum top_style {
    STYLE_PLAIN,
    STYLE_TITLE,
    STYLE_HEADING,
    STYLE_GOOD,
    STYLE_WORRYING,
    STYLE_BAD,
    STYLE_COUNT,
};

enum top_pane {
    PANE_HOLDERS,
    PANE_CLASSES,
    PANE_CHANNELS,
    PANE_COUNT,
    PANE_ALL = PANE_COUNT,
};

enum top_order {
    ORDER_HELD,
    ORDER_GROWTH,
    ORDER_ALLOCATIONS,
    ORDER_COUNT,
};

struct top_view {
    unsigned columns, rows;
    enum top_pane pane;
    enum top_order order;
    size_t scroll;       /* rows passed over in a pane that is shown alone */
    const char *trouble; /* why the figures are old, or NULL */
    /* Gets each line, escaped. It may be wider than `columns`, and there may be too many. */
    void (*put)(struct top_view *view, enum top_style style, const char *line);
};

/* "held", "growth" and "allocations". */
extern const char *const top_order_names[ORDER_COUNT];

/* Brings view->scroll within bounds. */
void top_draw(struct top_view *view, const struct trend *trend);

/* The rest is for top_draw(), and is in top_panes.c. */

enum {
    PANE_FIGURES = 7
};

struct top_row {
    struct count_text figures[PANE_FIGURES];
    char name[TOP_LINE_SIZE / 2]; /* escaped */
};

struct column {
    const char *heading;
    int width;      /* negative to align it left */
    unsigned needs; /* a narrower screen does without it */
};

struct pane {
    struct column columns[PANE_FIGURES];
    const char *name_heading;
    /* A new array of the pane's rows, in order. */
    json_t *(*rows)(const json_t *overview, enum top_order order);
    enum top_style (*format)(struct top_row *text, const json_t *row, const json_t *stats);
};

extern const struct pane top_panes[PANE_COUNT];

/* "12.3k", or "+1.5 MiB"; "-" if the row has no such figure. */
struct count_text top_format_count(const json_t *row, const char *member);
struct count_text top_format_growth(const json_t *row);
