#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/operations.h"
#include "tests/bench/report.h"

enum {
    NAMES = 10000
};
enum figure {
    OPERATION,
    PAIR
};

static double time_share(shmheap *owner)
{
    return operation_time_share(owner, daemon_connect());
}

static double time_lookup(shmheap *owner)
{
    void **blocks = operation_fill(owner, NAMES);

    operation_publish(owner, blocks, NAMES);
    for (size_t i = 0; i < NAMES; i++)
        shmheap_free(owner, blocks[i]);
    return operation_time_lookup(daemon_connect(), NAMES);
}

static const struct operation {
    const char *name;
    const char *label;
    double (*time)(shmheap *owner);
    double pairs; /* the target */
} operations[] = {
    {"share", "allocate, share, acquire, free twice", time_share, 20},
    {"lookup", "look up among 10,000 names, free", time_lookup, 40},
};

static void operation_run(const void *context, double *figures)
{
    const struct operation *operation = context;

    daemon_start("256M");
    shmheap *owner = daemon_connect();
    figures[PAIR] = operation_time_pair(owner);
    figures[OPERATION] = operation->time(owner);
    daemon_stop();
}

static void run(void)
{
    for (size_t i = 0; i < COUNT_OF(operations); i++) {
        struct trial trial = {.run = operation_run, .context = &operations[i]};

        if (!bench_wants(operations[i].name))
            continue;
        measure_trials(&trial, 1);
        report_row((struct row){"ns", trial.best[OPERATION], "allocate and free", trial.best[PAIR],
                                .at_most = operations[i].pairs},
                   "%s", operations[i].label);
    }
}

const struct suite suite_sharing = {"sharing", "refs and names, between two clients", run};
