#include "client/ctl/top.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "common/size.h"
#include "common/text.h"
#include "lib/atomics.h"

enum {
    SUMMARY_ROWS = 4,
    PANE_FRAME_ROWS = 2,       /* a blank line and a heading */
    SUMMARY_TEXT_COLUMNS = 44, /* beside the bar and the chart */
    GRAPH_COLUMNS_MIN = 5,
    GRAPH_COLUMNS_MAX = 120,
};

__attribute__((format(printf, 3, 4))) static void put(struct top_view *view, enum top_style style,
                                                      const char *format, ...)
{
    char line[TOP_LINE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    view->put(view, style, line);
}

static unsigned graph_columns(const struct top_view *view)
{
    return min32(max32(view->columns, SUMMARY_TEXT_COLUMNS + GRAPH_COLUMNS_MIN) -
                     SUMMARY_TEXT_COLUMNS,
                 GRAPH_COLUMNS_MAX);
}

static void title_draw(struct top_view *view, const json_t *stats)
{
    const char *status = json_get_text(stats, "status");
    uint64_t clients = json_get_count(stats, "clients"),
             blocks = json_get_count(stats, "used_blocks");

    put(view, strcmp(status, "healthy") == 0 ? STYLE_TITLE : STYLE_BAD,
        "heap %s: %s, %s client%s, %s block%s, %s allocations/s", json_get_text(stats, "heap"),
        status, count_format(clients).text, plural(clients), count_format(blocks).text,
        plural(blocks), top_format_count(stats, "allocations_per_second").text);
}

static void use_draw(struct top_view *view, const json_t *stats)
{
    uint64_t used = json_get_count(stats, "used_bytes"), size = json_get_count(stats, "size_bytes");
    double share = percent(used, size);
    unsigned columns = graph_columns(view);
    char bar[GRAPH_COLUMNS_MAX + 1] = "";

    for (unsigned i = 0; i < columns; i++)
        bar[i] = 100.0 * i / columns < share ? '|' : ' ';
    put(view,
        share >= TOP_BAD_PERCENT        ? STYLE_BAD
        : share >= TOP_WORRYING_PERCENT ? STYLE_WORRYING
                                        : STYLE_GOOD,
        "used  [%s] %.1f%%, %s of %s", bar, share, size_format(used).text, size_format(size).text);
}

static struct count_text forecast_format(const json_t *stats)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"days", 86400}, {"h", 3600}, {"min", 60}, {"s", 1}};
    const json_t *forecast = json_object_get(stats, "seconds_until_full");
    double seconds = json_number_value(forecast);
    struct count_text result = {""};
    size_t i = 0;

    while (units[i].seconds > 1 && seconds < 2 * units[i].seconds)
        i++;
    if (forecast && seconds < 1000 * units[0].seconds)
        (void)snprintf(result.text, sizeof result.text, ", full in %.0f %s",
                       seconds / units[i].seconds, units[i].name);
    return result;
}

/* The chart runs from the least use that it shows to the most, or it would hide a slow leak. */
static void trend_draw(struct top_view *view, const struct trend *trend, const json_t *stats)
{
    static const char *const bars[] = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    unsigned columns = graph_columns(view);
    size_t count = min64(trend->count, columns);
    const struct trend_point *points = trend->points + trend->count - count;
    uint64_t least = UINT64_MAX, most = 0;
    char chart[GRAPH_COLUMNS_MAX * sizeof "█"] = "", *end = chart;

    for (size_t i = 0; i < count; i++) {
        least = min64(least, points[i].used_bytes);
        most = max64(most, points[i].used_bytes);
    }
    for (size_t i = 0; i < count; i++)
        end = stpcpy(
            end,
            bars[(size_t)(percent(points[i].used_bytes - least, most - least) / 100 * 7 + 0.5)]);
    put(view, STYLE_PLAIN, "trend [%*s%s] %s%s%s", (int)(columns - count), "", chart,
        top_format_growth(stats).text, trend->count > 1 ? "/s" : "", forecast_format(stats).text);
}

static void room_draw(struct top_view *view, const json_t *stats)
{
    put(view, STYLE_PLAIN, "free  %s, largest %s, %.0f%% fragmented; resident %s",
        size_format(json_get_count(stats, "free_bytes")).text,
        size_format(json_get_count(stats, "largest_free_bytes")).text,
        100 * json_number_value(json_object_get(stats, "fragmentation")),
        size_format(json_get_count(stats, "resident_bytes")).text);
}

/* Deals the screen's rows out in turns, holders getting two, until each pane has all it needs. */
static void rows_share(const struct top_view *view, json_t *const rows[], size_t heights[])
{
    static const enum top_pane turns[] = {PANE_HOLDERS, PANE_HOLDERS, PANE_CHANNELS, PANE_CLASSES};
    size_t left = view->rows - min32(view->rows, SUMMARY_ROWS);

    for (bool dealt = true; dealt;) {
        dealt = false;
        for (size_t i = 0; i < sizeof turns / sizeof *turns; i++) {
            size_t *height = &heights[turns[i]], cost = *height == 0 ? PANE_FRAME_ROWS + 1 : 1;
            if (*height < json_array_size(rows[turns[i]]) && cost <= left) {
                ++*height;
                left -= cost;
                dealt = true;
            }
        }
    }
}

static void row_draw(struct top_view *view, const struct pane *pane, enum top_style style,
                     const struct top_row *text)
{
    char line[TOP_LINE_SIZE] = "";
    size_t length = 0;

    for (size_t i = 0; i < PANE_FIGURES; i++) {
        if (view->columns >= pane->columns[i].needs)
            length += (size_t)snprintf(line + length, sizeof line - length, "%s%*s",
                                       length != 0 ? " " : "", pane->columns[i].width,
                                       text->figures[i].text);
    }
    put(view, style, "%s%s%s", line, text->name[0] ? "  " : "", text->name);
}

static void heading_draw(struct top_view *view, const struct pane *pane, size_t more)
{
    struct top_row text;
    int length = snprintf(text.name, sizeof text.name, "%s", pane->name_heading);

    if (more != 0)
        (void)snprintf(text.name + length, sizeof text.name - (size_t)length, "%s(+%zu)",
                       length != 0 ? " " : "", more);
    for (size_t i = 0; i < PANE_FIGURES; i++)
        (void)snprintf(text.figures[i].text, sizeof text.figures[i].text, "%s",
                       pane->columns[i].heading);
    row_draw(view, pane, STYLE_HEADING, &text);
}

static void pane_draw(struct top_view *view, const struct pane *pane, const json_t *rows,
                      size_t height, const json_t *stats)
{
    size_t hidden = json_array_size(rows) - height;
    struct top_row text;

    view->scroll = view->pane == PANE_ALL ? 0 : min64(view->scroll, hidden);
    view->put(view, STYLE_PLAIN, "");
    heading_draw(view, pane, hidden - view->scroll);
    for (size_t i = 0; i < height; i++) {
        enum top_style style = pane->format(&text, json_array_get(rows, view->scroll + i), stats);
        row_draw(view, pane, style, &text);
    }
}

void top_draw(struct top_view *view, const struct trend *trend)
{
    const json_t *stats = json_object_get(trend->overview, "stats");
    json_t *rows[PANE_COUNT] = {NULL};
    size_t heights[PANE_COUNT] = {0};
    char trouble[TOP_LINE_SIZE];

    if (view->trouble)
        view->put(view, STYLE_BAD, text_escape(trouble, sizeof trouble, view->trouble));
    else
        title_draw(view, stats);
    use_draw(view, stats);
    trend_draw(view, trend, stats);
    room_draw(view, stats);

    for (enum top_pane pane = 0; pane < PANE_COUNT; pane++) {
        if (view->pane == PANE_ALL || view->pane == pane)
            rows[pane] = top_panes[pane].rows(trend->overview, view->order);
    }
    rows_share(view, rows, heights);
    for (enum top_pane pane = 0; pane < PANE_COUNT; pane++) {
        if (heights[pane] != 0 || view->pane == pane)
            pane_draw(view, &top_panes[pane], rows[pane], heights[pane], stats);
        json_decref(rows[pane]);
    }
}
