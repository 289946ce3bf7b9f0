#include "tests/bench/chart.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "tests/bench/process.h"
#include "tests/bench/report.h"

/* Pixels, but for the axis, which is logarithmic and runs from 0.1x to 1000x. */
enum {
    WIDTH = 820,
    TOP = 56,
    SERIES_LEFT = 110,
    AXIS_LEFT = 240,
    DECADE_WIDTH = 120,
    DECADE_FIRST = -1,
    DECADE_LAST = 3,
    BAR_PITCH = 15,
    GROUP_GAP = 14,
};

static double axis_position(double ratio)
{
    double decade = fmin(fmax(log10(ratio), DECADE_FIRST), DECADE_LAST);

    return AXIS_LEFT + (decade - DECADE_FIRST) * DECADE_WIDTH;
}

static void draw_axis(FILE *svg, size_t bottom)
{
    for (int decade = DECADE_FIRST; decade <= DECADE_LAST; decade++) {
        double ratio = pow(10, decade), x = axis_position(ratio);

        fprintf(svg, "<path d='M%.0f %dV%zu' stroke='%s'/>\n", x, TOP - 4, bottom,
                decade == 0 ? "#555" : "#ddd");
        fprintf(svg, "<text x='%.0f' y='%d' text-anchor='middle'>%gx</text>\n", x, TOP - 10, ratio);
    }
}

/* Bars start at 1x, so that faster runs left and slower runs right. */
static void draw_group(FILE *svg, const struct chart *chart, const struct chart_group *group,
                       size_t y)
{
    fprintf(svg, "<text x='10' y='%zu' font-weight='bold'>%s</text>\n", y + 10, group->name);
    for (size_t i = 0; i < chart->series_count; i++, y += BAR_PITCH) {
        double time = group->nanoseconds[i], ratio = time / group->nanoseconds[chart->baseline];
        double start = axis_position(1), end = axis_position(ratio);

        fprintf(svg, "<text x='%d' y='%zu'>%s</text>\n", SERIES_LEFT, y + 10, chart->series[i]);
        fprintf(svg, "<rect x='%.1f' y='%zu' width='%.1f' height='%d' fill='%s'/>\n",
                fmin(start, end), y, fabs(end - start), BAR_PITCH - 3,
                i == 0 ? "#0b63c4" : "#a9b1ba");
        fprintf(svg, "<text x='%.1f' y='%zu'%s>%.*f ns</text>\n", fmax(start, end) + 5, y + 10,
                i == 0 ? " font-weight='bold'" : "", report_decimals(time), time);
    }
}

void chart_write(const struct chart *chart, const char *path)
{
    size_t group_pitch = chart->series_count * BAR_PITCH + GROUP_GAP;
    size_t height = TOP + chart->group_count * group_pitch;
    FILE *svg = fopen(path, "w");

    if (!svg)
        fail("cannot write %s: %s", path, strerror(errno));
    fprintf(svg,
            "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%zu' fill='#222'"
            " font-family='sans-serif' font-size='11'>\n"
            "<rect width='100%%' height='100%%' fill='white'/>\n"
            "<text x='10' y='22' font-size='14'>%s</text>\n",
            WIDTH, height, chart->title);
    draw_axis(svg, height - GROUP_GAP);
    for (size_t i = 0; i < chart->group_count; i++)
        draw_group(svg, chart, &chart->groups[i], TOP + i * group_pitch);
    fputs("</svg>\n", svg);
    if (fclose(svg) != 0)
        fail("cannot write %s: %s", path, strerror(errno));
}
