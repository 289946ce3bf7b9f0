/* A grouped bar chart in SVG: each bar is a time, drawn relative to its group's baseline. */
#pragma once

#include <stddef.h>

enum {
    CHART_SERIES_MAX = 5
};

/* Names are the benchmark's own and hold no markup. */
struct chart_group {
    const char *name;
    double nanoseconds[CHART_SERIES_MAX];
};

struct chart {
    const char *title;
    const char *const *series; /* the first is highlighted */
    size_t series_count;
    size_t baseline; /* the series that stands for 1x */
    const struct chart_group *groups;
    size_t group_count;
};

void chart_write(const struct chart *chart, const char *path);
