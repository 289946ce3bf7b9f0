#include "tests/bench/duel.h"

#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>

#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/report.h"

enum {
    ROUNDS = 20, /* each with new processes, since where their memory lies matters too */
    TURNS = 60,
    TURNS_TO_WARM_UP = 10,
};

struct duellist {
    pid_t pid;
    FILE *output;
};

/* Returns the figure of the turn under way, once the worker has stopped after it. */
static double duellist_await(const struct duellist *duellist)
{
    char line[64];
    int status;

    if (waitpid(duellist->pid, &status, WUNTRACED) < 0 || !WIFSTOPPED(status) ||
        !fgets(line, sizeof(line), duellist->output))
        fail("a worker ended in the middle of its turns");
    return strtod(line, NULL);
}

static void duellist_start(struct duellist *duellist, const char *worker, const char *workload)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), BENCH_BUILD_DIR "/tests/bench/worker-%s", worker);
    duellist->output = process_open((const char *[]){path, workload, NULL}, &duellist->pid);
    duellist_await(duellist);
}

static double duellist_turn(const struct duellist *duellist)
{
    kill(duellist->pid, SIGCONT);
    return duellist_await(duellist);
}

static int compare(const void *left, const void *right)
{
    double a = *(const double *)left, b = *(const double *)right;

    return (a > b) - (a < b);
}

static double median(double *values, size_t count)
{
    qsort(values, count, sizeof(*values), compare);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

struct round {
    const char *workers[2];
    const char *workload;
    size_t first; /* to start, and so to have the lower addresses in the heap */
    double *cost, *ratio;
};

static void round_run(void *context)
{
    const struct round *round = context;
    struct duellist duellists[2];
    double costs[TURNS], ratios[TURNS];

    measure_take_turns();
    daemon_start("2G");
    for (size_t i = 0; i < 2; i++)
        duellist_start(&duellists[i ^ round->first], round->workers[i ^ round->first],
                       round->workload);
    measure_pin(0);
    for (size_t i = 0; i < TURNS; i++) {
        costs[i] = duellist_turn(&duellists[0]);
        ratios[i] = costs[i] / duellist_turn(&duellists[1]);
    }
    for (size_t i = 0; i < 2; i++)
        process_end(duellists[i].pid, SIGKILL);
    daemon_stop();
    *round->cost = median(costs + TURNS_TO_WARM_UP, TURNS - TURNS_TO_WARM_UP);
    *round->ratio = median(ratios + TURNS_TO_WARM_UP, TURNS - TURNS_TO_WARM_UP);
}

void duel_report(const char *rival, const char *label, double at_most)
{
    static const char *const workloads[] = {"pair", "churn", "batch", "large"};
    double *costs = process_shared_memory(sizeof(double[2][ROUNDS])), *ratios = costs + ROUNDS;
    size_t rounds = measure_scaled(ROUNDS);

    for (size_t w = 0; w < COUNT_OF(workloads); w++) {
        if (!bench_wants(workloads[w]))
            continue;
        for (size_t i = 0; i < rounds; i++) {
            struct round round = {{"whole", rival}, workloads[w], i % 2, &costs[i], &ratios[i]};

            process_wait(process_fork(round_run, &round), "a round");
        }

        double cost = median(costs, rounds);

        report_row(
            (struct row){"ns", cost, label, cost / median(ratios, rounds), .at_most = at_most},
            "%s", workloads[w]);
    }
}
