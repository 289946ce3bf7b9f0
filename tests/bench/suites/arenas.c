/* Filling an arena and resetting it, against the standard library's pool doing the same. */
#include <limits.h>
#include <malloc.h>

#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/report.h"
#include "tests/bench/worker/pmr_pool.h"

enum {
    OBJECTS = 1000
};

enum figure {
    ARENA,
    PEER
};

static const struct workload {
    const char *name;
    const char *label;
    size_t size; /* 0 for a mixture */
    const char *arena_name;
    double at_most;
} workloads[] = {
    {"small", "unnamed, 64 B", 64, .at_most = 1},
    {"large", "unnamed, 1 KiB", 1024, .at_most = 1},
    {"mixed", "unnamed, 16 B to 1 KiB", 0, .at_most = 1},
    {"named", "named, 64 B", 64, .arena_name = "bench"},
};

struct subject {
    shmheap_arena *arena;
    size_t sizes[OBJECTS];
};

static void arena_round(void *context)
{
    const struct subject *subject = context;

    for (size_t i = 0; i < OBJECTS; i++) {
        char *object = shmheap_arena_alloc(subject->arena, subject->sizes[i]);

        daemon_require(object);
        *object = 1;
    }
    daemon_require(shmheap_arena_reset(subject->arena) == 0);
}

static void peer_round(void *context)
{
    pmr_pool_round(((const struct subject *)context)->sizes, OBJECTS);
}

static void workload_run(const void *context, double *figures)
{
    const struct workload *workload = context;
    struct subject subject;
    uint64_t random = 1;

    /* Otherwise the peer would spend its time giving pages back and faulting them in again. */
    mallopt(M_TRIM_THRESHOLD, INT_MAX);
    mallopt(M_MMAP_MAX, 0);
    for (size_t i = 0; i < OBJECTS; i++)
        subject.sizes[i] = workload->size ? workload->size : random_small_size(&random);
    daemon_start("256M");
    subject.arena = shmheap_arena_open(daemon_connect(), workload->arena_name, NULL);
    daemon_require(subject.arena);
    figures[PEER] = measure_operation(peer_round, &subject, OBJECTS);
    figures[ARENA] = measure_operation(arena_round, &subject, OBJECTS);
    daemon_stop();
}

static void run(void)
{
    for (const struct workload *workload = workloads; workload < workloads + COUNT_OF(workloads);
         workload++) {
        struct trial trial = {.run = workload_run, .context = workload};

        if (!bench_wants(workload->name))
            continue;
        measure_trials(&trial, 1);
        report_row((struct row){"ns", trial.best[ARENA], "std::pmr pool", trial.best[PEER],
                                .at_most = workload->at_most},
                   "%s", workload->label);
    }
}

const struct suite suite_arenas = {"arenas", "time per object to allocate 1,000 and reset", run};
