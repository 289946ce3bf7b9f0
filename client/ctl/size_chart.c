#include "client/ctl/size_chart.h"

#include <stdlib.h>

#include "client/ctl/output.h"
#include "client/ctl/size_report.h"
#include "common/size.h"

#define BLUE "#0b63c4"
#define ORANGE "#e8871e"
#define GREY "#8793a1"
#define RED "#c4302b"

enum {
    BANDS_MAX = 64 /* past this, neighbouring sizes share a line */
};

/* Pixels. */
enum {
    WIDTH = 1040,
    MARGIN = 16,
    TOP = 104,
    PITCH = 20,
    BAR_HEIGHT = 13,
    SIZE_RIGHT = 150,
    CLASS_RIGHT = 205,
    COUNT_LEFT = 225,
    COUNT_WIDTH = 150,
    BYTES_LEFT = 475,
    BYTES_WIDTH = 230,
    PEAK_LEFT = 850,
    PEAK_WIDTH = 100,
};

/* One line of the chart: the sums of the rows from `least` to sum.size. */
struct band {
    uint64_t least;
    struct size_row sum;
    bool mixed_classes;
};

enum grouping {
    BY_SIZE,
    BY_CLASS, /* and runs by powers of two */
    BY_POWER,
};

static int power_of(uint64_t size)
{
    return size <= 1 ? 0 : 64 - __builtin_clzll(size - 1);
}

static bool rows_share_band(const struct size_row *a, const struct size_row *b, enum grouping by)
{
    if (by == BY_SIZE || (by == BY_CLASS && a->class_size != b->class_size))
        return false;
    return (by == BY_CLASS && a->class_size != 0) || power_of(a->size) == power_of(b->size);
}

static size_t bands_make(const struct size_record *record, enum grouping by, struct band *bands)
{
    size_t count = 0;

    for (size_t first = 0, end; first < record->count; first = end) {
        struct size_row *rows = record->rows;
        bool mixed = false;

        for (end = first + 1; end < record->count && rows_share_band(&rows[first], &rows[end], by);)
            mixed |= rows[end++].class_size != rows[first].class_size;

        struct size_record part = {.rows = rows + first, .count = end - first};
        bands[count] = (struct band){rows[first].size, size_record_total(&part), mixed};
        bands[count].sum.size = rows[end - 1].size;
        bands[count++].sum.class_size = rows[first].class_size;
    }
    return count;
}

static void label_draw(FILE *svg, double x, size_t y, const char *style, const char *text)
{
    fprintf(svg, "<text x='%.1f' y='%zu' %s>%s</text>\n", x, y, style, text);
}

struct panel {
    int left, width;
    uint64_t most;
};

/* Whatever is not nothing gets a pixel. */
static double panel_length(const struct panel *panel, uint64_t value)
{
    double length = value ? (double)value / (double)panel->most * panel->width : 0;
    return value && length < 1 ? 1 : length;
}

/* A bar of `whole`, whose last `part` has another colour, and its label. */
static void bar_draw(FILE *svg, const struct panel *panel, size_t y, uint64_t whole, uint64_t part,
                     const char *const colours[2], const char *label)
{
    double length = panel_length(panel, whole);
    double tail = part ? length * (double)min64(part, whole) / (double)max64(whole, 1) : 0;
    double edges[] = {panel->left, panel->left + length - tail, panel->left + length};

    for (int i = 0; i < 2; i++) {
        if (edges[i + 1] > edges[i])
            fprintf(svg, "<rect x='%.1f' y='%zu' width='%.1f' height='%d' fill='%s'/>\n", edges[i],
                    y + (PITCH - BAR_HEIGHT) / 2, edges[i + 1] - edges[i], BAR_HEIGHT, colours[i]);
    }
    label_draw(svg, edges[2] + 5, y + 14, "", label);
}

static void band_draw(FILE *svg, const struct band *band, const struct panel panels[3], size_t y)
{
    const struct size_row *sum = &band->sum;
    char text[80];

    if (band->least == sum->size)
        (void)snprintf(text, sizeof text, "%s", count_format(sum->size).text);
    else if (sum->size < 100000)
        (void)snprintf(text, sizeof text, "%s to %s", count_format(band->least).text,
                       count_format(sum->size).text);
    else
        (void)snprintf(text, sizeof text, "%s to %s", size_format(band->least).text,
                       size_format(sum->size).text);
    label_draw(svg, SIZE_RIGHT, y + 14, "text-anchor='end'", text);
    label_draw(svg, CLASS_RIGHT, y + 14, "text-anchor='end' fill='#555'",
               band->mixed_classes ? "several"
               : sum->class_size   ? count_format(sum->class_size).text
                                   : "run");
    bar_draw(svg, &panels[0], y, sum->count, sum->fallbacks, (const char *[]){GREY, RED},
             count_format(sum->count).text);
    (void)snprintf(text, sizeof text, "%s, %.0f%% waste", size_format(sum->occupied_bytes).text,
                   size_row_waste(sum));
    bar_draw(svg, &panels[1], y, sum->occupied_bytes, sum->occupied_bytes - sum->requested_bytes,
             (const char *[]){BLUE, ORANGE}, text);
    bar_draw(svg, &panels[2], y, sum->peak_blocks, 0, (const char *[]){GREY, GREY},
             count_format(sum->peak_blocks).text);
}

static void key_draw(FILE *svg, int x, const char *colour, const char *meaning)
{
    fprintf(svg, "<rect x='%d' y='%d' width='9' height='9' fill='%s'/>\n", x, TOP - 17, colour);
    label_draw(svg, x + 13, TOP - 9, "fill='#555'", meaning);
}

static void headings_draw(FILE *svg, const struct size_record *record, bool grouped)
{
    struct size_row total = size_record_total(record);
    const char *bold = "font-weight='bold'", *bold_right = "font-weight='bold' text-anchor='end'";

    label_draw(svg, MARGIN, 28, "font-size='16' font-weight='bold'",
               "Allocations by requested size");
    fprintf(svg,
            "<text x='%d' y='48' fill='#555'>%s allocation%s of %s size%s asked for %s and occupied"
            " %s: %.1f%% waste. %s dropped.</text>\n",
            MARGIN, count_format(total.count).text, plural(total.count),
            count_format(record->count).text, plural(record->count),
            size_format(total.requested_bytes).text, size_format(total.occupied_bytes).text,
            size_row_waste(&total), count_format(record->dropped).text);
    label_draw(svg, SIZE_RIGHT, TOP - 26, bold_right, "Size in bytes");
    label_draw(svg, CLASS_RIGHT, TOP - 26, bold_right, "Class");
    label_draw(svg, COUNT_LEFT, TOP - 26, bold, "Allocations");
    label_draw(svg, BYTES_LEFT, TOP - 26, bold, "Occupied by all allocations");
    label_draw(svg, PEAK_LEFT, TOP - 26, bold, "Peak of live blocks");
    key_draw(svg, COUNT_LEFT, GREY, "usual block");
    key_draw(svg, COUNT_LEFT + 90, RED, "fallback");
    key_draw(svg, BYTES_LEFT, BLUE, "requested");
    key_draw(svg, BYTES_LEFT + 85, ORANGE, "waste");
    if (grouped)
        label_draw(svg, PEAK_LEFT, TOP - 9, "fill='#555'", "sum of each size's peak");
}

void size_chart_write(const struct size_record *record, FILE *svg)
{
    struct band *bands = need_memory(calloc(record->count + 1, sizeof *bands));
    struct panel panels[] = {
        {COUNT_LEFT, COUNT_WIDTH, 0}, {BYTES_LEFT, BYTES_WIDTH, 0}, {PEAK_LEFT, PEAK_WIDTH, 0}};
    size_t count = SIZE_MAX;

    for (enum grouping by = BY_SIZE; by <= BY_POWER && count > BANDS_MAX; by++)
        count = bands_make(record, by, bands);
    for (size_t i = 0; i < count; i++) {
        panels[0].most = max64(panels[0].most, bands[i].sum.count);
        panels[1].most = max64(panels[1].most, bands[i].sum.occupied_bytes);
        panels[2].most = max64(panels[2].most, bands[i].sum.peak_blocks);
    }
    fprintf(svg,
            "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%zu' fill='#222'"
            " font-family='sans-serif' font-size='11'>\n"
            "<rect width='100%%' height='100%%' fill='white'/>\n",
            WIDTH, TOP + count * PITCH + MARGIN);
    headings_draw(svg, record, count < record->count);
    for (size_t i = 0, y = TOP; i < count; i++, y += PITCH) {
        if (i % 2 == 0)
            fprintf(svg, "<rect x='%d' y='%zu' width='%d' height='%d' fill='#f3f5f7'/>\n", MARGIN,
                    y, WIDTH - 2 * MARGIN, PITCH);
        band_draw(svg, &bands[i], panels, y);
    }
    fputs("</svg>\n", svg);
    free(bands);
}
