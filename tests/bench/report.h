/* A suite's results, as an aligned Markdown table that is printed when the suite ends. */
#pragma once

struct row {
    const char *unit;
    double figure;
    const char *peer; /* what the figure is compared with, or NULL */
    double peer_figure;
    /* The target, if any: a bound on figure / peer_figure, or with no peer on the figure. */
    double at_most;
    double at_least;
};

__attribute__((format(printf, 2, 3))) void report_row(struct row row, const char *label, ...);
void report_flush(void);

/* How many of the run's targets were met. */
void report_summary(void);

/* The decimals that show about three significant digits. */
int report_decimals(double value);
