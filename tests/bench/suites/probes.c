#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/process.h"
#include "tests/bench/report.h"

#define WORKER(name) BENCH_BUILD_DIR "/tests/bench/worker-" name

static void worker_run(const void *arguments, double *figures)
{
    daemon_start("2G");
    process_read_figures((const char **)arguments, figures);
    daemon_stop();
}

static void run(void)
{
    static const char *const workloads[] = {"pair", "churn", "batch", "large"};

    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        struct trial trials[] = {
            {.run = worker_run, .context = (const char *[]){WORKER("shmheap"), workloads[i], NULL}},
            {.run = worker_run,
             .context = (const char *[]){WORKER("unprobed"), workloads[i], NULL}},
        };

        if (!bench_wants(workloads[i]))
            continue;
        measure_trials(trials, COUNT_OF(trials));
        report_row((struct row){"ns", trials[0].best[0], "built without probes", trials[1].best[0],
                                .at_most = 1.03},
                   "%s", workloads[i]);
    }
}

const struct suite suite_probes = {"probes", "what the USDT probes cost while unattached", run};
