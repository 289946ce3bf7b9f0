/* Handing a fresh array from one Python process to another. handoff.py does the work. */
#include <stdlib.h>

#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/report.h"

static const char script[] = BENCH_SOURCE_DIR "/tests/bench/handoff.py";

enum {
    TIMED_MS = 200
};

struct job {
    const char *way;
    const char *work;
};

static void job_run(const void *context, double *figures)
{
    const struct job *job = context;
    char duration[32];

    snprintf(duration, sizeof(duration), "%zu", measure_scaled(TIMED_MS));
    setenv("PYTHONPATH", BENCH_BUILD_DIR "/client/python", 1);
    setenv("OPENBLAS_NUM_THREADS", "1", 1);
    daemon_start("256M");
    process_read_figures(
        (const char *[]){BENCH_PYTHON, script, job->way, job->work, duration, NULL}, figures);
    daemon_stop();
}

static void compare(const char *work, const char *label)
{
    const struct job jobs[] = {
        {"channel", work}, {"pickle", work}, {"queue", work}, {"segment", work}};
    struct trial trials[COUNT_OF(jobs)];

    if (!bench_wants(work))
        return;
    for (size_t i = 0; i < COUNT_OF(jobs); i++)
        trials[i] = (struct trial){.run = job_run, .context = &jobs[i]};
    measure_trials(trials, COUNT_OF(trials));

    double ours = trials[0].best[0], queue = trials[2].best[0];

    report_row((struct row){"us", ours, "Queue", queue, .at_most = 0.1}, "%s: channel", label);
    report_row((struct row){"us", ours, "SharedMemory", trials[3].best[0], .at_most = 0.2},
               "%s: channel", label);
    report_row((struct row){"us", trials[1].best[0], "Queue", queue, .at_most = 0},
               "%s: Array on a Queue", label);
}

static void run(void)
{
    compare("written", "4 MiB, written");
    compare("read", "4 MiB, written and read");
}

const struct suite suite_python = {"python", "time to hand a fresh array to another process", run};
