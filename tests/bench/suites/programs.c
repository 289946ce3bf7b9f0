/* Other people's programs with their malloc on glibc, on mimalloc, and on a shmheap. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/bench/bench.h"
#include "tests/bench/contest.h"
#include "tests/bench/daemon.h"
#include "tests/bench/report.h"

#define NO_TRIM BENCH_BUILD_DIR "/tests/bench/libno-trim.so"

static const char script[] = BENCH_SOURCE_DIR "/tests/preload/programs/run.sh";

enum figure {
    TIME,
    PEAK
};
enum {
    SCALE = 40000
};

static const struct host {
    enum contender contender;
    const char *preload;
} hosts[] = {
    {SHMHEAP, NO_TRIM ":" BENCH_BUILD_DIR "/tests/preload/libshmheap-malloc.so"},
    {GLIBC, NO_TRIM},
    {MIMALLOC, NO_TRIM ":libmimalloc.so"},
};

struct job {
    const char *program;
    const struct host *host;
};

static void script_run(const char *program, const char *preload, struct rusage *usage)
{
    char scale[32];
    int status;
    pid_t pid;

    snprintf(scale, sizeof(scale), "%zu", measure_scaled(SCALE));
    FILE *output = process_open((const char *[]){script, program, scale, preload, NULL}, &pid);
    for (char discarded[1 << 16]; fread(discarded, 1, sizeof(discarded), output) > 0;)
        continue;
    fclose(output);
    if (wait4(pid, &status, 0, usage) < 0 || status != 0)
        fail("%s failed with LD_PRELOAD=%s", program, preload);
}

static void job_run(const void *context, double *figures)
{
    const struct job *job = context;
    struct rusage usage;

    if (chdir(bench_scratch()) < 0)
        fail("cannot enter %s: %s", bench_scratch(), strerror(errno));
    if (strcmp(job->program, "sort") == 0)
        script_run("sort-input", "", &usage);
    if (job->host->contender == SHMHEAP)
        daemon_start("4G");

    uint64_t start = measure_now();
    script_run(job->program, job->host->preload, &usage);
    figures[TIME] = measure_ms_since(start);
    figures[PEAK] = (double)usage.ru_maxrss / 1024;
    if (job->host->contender == SHMHEAP)
        daemon_stop();
}

static void program_measure(const char *program)
{
    struct job jobs[COUNT_OF(hosts)];
    struct trial trials[COUNT_OF(hosts)];

    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        jobs[i] = (struct job){program, &hosts[i]};
        trials[i] = (struct trial){.run = job_run, .context = &jobs[i]};
    }
    measure_trials(trials, COUNT_OF(trials));
    for (enum figure figure = TIME; figure <= PEAK; figure++)
        for (size_t peer = 1; peer < COUNT_OF(hosts); peer++)
            report_row((struct row){.unit = figure == TIME ? "ms" : "MiB",
                                    .figure = trials[0].best[figure],
                                    .peer = contender_names[hosts[peer].contender],
                                    .peer_figure = trials[peer].best[figure]},
                       "%s: %s", program, figure == TIME ? "time" : "peak memory");
}

static void run(void)
{
    static const char *const programs[] = {"sqlite3", "sort", "python3", "stress-ng"};

    for (size_t i = 0; i < COUNT_OF(programs); i++)
        if (bench_wants(programs[i]))
            program_measure(programs[i]);
}

const struct suite suite_programs = {"programs", "real programs with malloc on a shmheap", run};
