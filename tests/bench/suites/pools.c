/* A pool's get and put against allocate and free, in the same loops. */
#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/report.h"

enum {
    OPERATIONS = 4096,
    LIVE_MAX = 50000,
};

enum figure {
    POOL,
    HEAP
};

static const struct workload {
    const char *name;
    const char *label;
    size_t size;
    uint32_t live; /* objects out at once */
    bool random;   /* replaced at random, not all taken and then all returned */
    bool resets;
    bool frees; /* returned by shmheap_free(), as a receiver in another process would */
    double at_most;
} workloads[] = {
    {"pair", "one 64 B object", 64, 1, .at_most = 1.5},
    {"churn", "4,096 of 256 B, replaced at random", 256, 4096, .random = true, .at_most = 1.5},
    {"batch", "50,000 of 128 B, then all back", 128, LIVE_MAX, .at_most = 1.5},
    {"large", "8 of 6 MiB, then all back", 6 << 20, 8, .at_most = 1.5},
    {"reset", "one 64 B object, with a reset function", 64, 1, .resets = true},
    {"free", "one 64 B object, returned by shmheap_free", 64, 1, .frees = true},
};

struct subject {
    const struct workload *workload;
    shmheap *heap;
    shmheap_pool *pool;
    uint64_t random;
    void *objects[LIVE_MAX];
};

enum way {
    ALLOCATE_AND_FREE,
    GET_AND_PUT,
    GET_AND_FREE,
};

struct source {
    enum way way;
    shmheap *heap;
    shmheap_pool *pool;
    size_t size;
};

static inline void *take(struct source from)
{
    char *object = from.way == ALLOCATE_AND_FREE ? shmheap_alloc(from.heap, from.size)
                                                 : shmheap_pool_get(from.pool);

    daemon_require(object);
    *object = 1;
    return object;
}

static inline void give(struct source to, void *object)
{
    if (to.way == GET_AND_PUT)
        shmheap_pool_put(to.pool, object);
    else
        shmheap_free(to.heap, object);
}

static size_t operations_of(const struct workload *workload)
{
    return workload->live > OPERATIONS ? workload->live : OPERATIONS;
}

/* Inlined with a constant `way`, so that no loop has to choose. */
__attribute__((always_inline)) static inline void run_batch(struct subject *subject, enum way way)
{
    const struct workload workload = *subject->workload;
    struct source source = {way, subject->heap, subject->pool, workload.size};
    uint64_t random = subject->random;

    if (workload.live == 1) {
        for (int i = 0; i < OPERATIONS; i++)
            give(source, take(source));
    } else if (workload.random) {
        for (int i = 0; i < OPERATIONS; i++) {
            void **object = &subject->objects[random_below(&random, workload.live)];

            give(source, *object);
            *object = take(source);
        }
    } else {
        for (size_t done = 0; done < operations_of(&workload); done += workload.live) {
            for (size_t i = 0; i < workload.live; i++)
                subject->objects[i] = take(source);
            for (size_t i = 0; i < workload.live; i++)
                give(source, subject->objects[i]);
        }
    }
    subject->random = random;
}

static void allocate_and_free(void *subject)
{
    run_batch(subject, ALLOCATE_AND_FREE);
}

static void get_and_put(void *subject)
{
    run_batch(subject, GET_AND_PUT);
}

static void get_and_free(void *subject)
{
    run_batch(subject, GET_AND_FREE);
}

static void reset(void *context, void *object)
{
    (void)context;
    *(char *)object = 0;
}

static void workload_run(const void *context, double *figures)
{
    const struct workload *workload = context;
    struct subject *subjects = process_sparse_memory(2 * sizeof(*subjects));
    struct shmheap_pool_opts opts = {
        .size = sizeof(opts),
        .object_size = workload->size,
        .initial_count = workload->live,
        .max_count = workload->live,
        .reset = workload->resets ? reset : NULL,
    };

    daemon_start("256M");
    shmheap *heap = daemon_connect();
    shmheap_pool *pool = shmheap_pool_open(heap, "bench", &opts);
    daemon_require(pool);
    for (int i = 0; i < 2; i++) {
        subjects[i].workload = workload;
        subjects[i].heap = heap;
        subjects[i].pool = pool;
    }
    figures[HEAP] = measure_operation(allocate_and_free, &subjects[HEAP], operations_of(workload));
    figures[POOL] = measure_operation(workload->frees ? get_and_free : get_and_put, &subjects[POOL],
                                      operations_of(workload));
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
        report_row((struct row){"ns", trial.best[POOL], "allocate and free", trial.best[HEAP],
                                .at_most = workload->at_most},
                   "%s", workload->label);
    }
}

const struct suite suite_pools = {"pools", "time to get and put one object", run};
