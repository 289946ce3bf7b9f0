/* The WebAssembly module: its size, and its views beside the engine's own arrays. */
#include <sys/stat.h>

#include "tests/bench/bench.h"
#include "tests/bench/measure.h"
#include "tests/bench/process.h"
#include "tests/bench/report.h"

#define WASM_DIR BENCH_BUILD_DIR "/client/wasm"

enum figure {
    ENGINE,
    ZEROED,
    UNFILLED,
};

static void run_node(const void *unused, double *figures)
{
    static const char script[] = BENCH_SOURCE_DIR "/tests/bench/worker/views.mjs";
    static const char directory[] = WASM_DIR;
    char count[32];

    (void)unused;
    snprintf(count, sizeof(count), "%zu", measure_scaled(100000));
    process_read_figures((const char *[]){"/usr/bin/env", "node", script, directory, count, NULL},
                         figures);
}

static void run(void)
{
    struct trial trial = {.run = run_node};
    struct stat module;

    if (!bench_wants("views"))
        return;
    if (stat(WASM_DIR "/shmheap.wasm", &module) < 0)
        fail("shmheap.wasm was not built; configure with -Dwasm=enabled");
    report_row((struct row){.unit = "KiB", .figure = (double)module.st_size / 1024, .at_most = 16},
               "shmheap.wasm");
    measure_trials(&trial, 1);
    for (enum figure figure = ZEROED; figure <= UNFILLED; figure++)
        report_row((struct row){.unit = "ns",
                                .figure = trial.best[figure],
                                .peer = "new Float32Array",
                                .peer_figure = trial.best[ENGINE]},
                   "1,024 floats, %s", figure == ZEROED ? "zeroed" : "unfilled");
}

const struct suite suite_wasm = {"wasm", "typed-array views under Node", run};
