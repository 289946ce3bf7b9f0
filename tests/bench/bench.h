/* What a suite is, and what the command line asked of it. To add one, write suites/NAME.c, declare
 * it here, and list it in main.c and meson.build. */
#pragma once

#include <stdbool.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

struct suite {
    const char *name;
    const char *summary;
    void (*run)(void);
};

extern const struct suite suite_alloc;
extern const struct suite suite_arenas;
extern const struct suite suite_channels;
extern const struct suite suite_compaction;
extern const struct suite suite_debugging;
extern const struct suite suite_inspection;
extern const struct suite suite_memory;
extern const struct suite suite_pools;
extern const struct suite suite_probes;
extern const struct suite suite_programs;
extern const struct suite suite_python;
extern const struct suite suite_recovery;
extern const struct suite suite_scaling;
extern const struct suite suite_sharing;
extern const struct suite suite_tail;
extern const struct suite suite_vectors;
extern const struct suite suite_wasm;

/* Whether to run this case of the running suite. A suite asks about every case it has, which is
 * also how a misspelt one gets its list of choices. */
bool bench_wants(const char *name);

/* Where to write the chart, or NULL. */
const char *bench_chart_path(void);

/* A directory of this run's own, removed however the run ends. */
const char *bench_scratch(void);
