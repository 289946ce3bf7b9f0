/* Each case builds a heap, and another with ten times as much of one thing, and compares them. */
#include <limits.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/operations.h"
#include "tests/bench/report.h"
#include "tests/bench/victim.h"

/* Two timings of the same work can differ by this much. */
#define NOISE 1.25

enum figure {
    OPERATION,
    RECOVERY,
    CHECK
};

struct load {
    const char *label;
    const char *heap_size;
    size_t blocks;
    size_t clients; /* each holds a block besides */
};

static double time_lookup(shmheap *heap, void **blocks, size_t count)
{
    operation_publish(heap, blocks, count);
    return operation_time_lookup(daemon_connect(), count);
}

static double time_share(shmheap *heap, void **blocks, size_t count)
{
    (void)blocks, (void)count;
    return operation_time_share(heap, daemon_connect());
}

static const struct dimension {
    const char *name;
    const char *operation;
    double (*time)(shmheap *heap, void **blocks, size_t count);
    int misses;    /* cache misses that the larger load may add to an operation */
    double in_use; /* how many times more is in use, which bounds recovery and check */
    struct load loads[2];
} dimensions[] = {
    {"blocks",
     "replace",
     operation_time_replace,
     1,
     10,
     {{"200,000 blocks", "1G", 200000, 0}, {"2,000,000 blocks", "1G", 2000000, 0}}},
    {"names",
     "look up",
     time_lookup,
     3,
     10,
     {{"10,000 names", "1G", 10000, 0}, {"100,000 names", "1G", 100000, 0}}},
    {"clients",
     "share",
     time_share,
     0,
     10,
     {{"100 clients", "1G", 100, 100}, {"1,000 clients", "1G", 100, 1000}}},
    {"size",
     "replace",
     operation_time_replace,
     0,
     1,
     {{"10 GiB heap", "10G", 200000, 0}, {"100 GiB heap", "100G", 200000, 0}}},
};

struct scenario {
    const struct dimension *dimension;
    const struct load *load;
    double *figures; /* in memory shared with the victim */
};

static void scenario_populate(void *context)
{
    const struct scenario *scenario = context;
    size_t count = measure_scaled(scenario->load->blocks);
    struct rlimit files;

    getrlimit(RLIMIT_NOFILE, &files);
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
    for (size_t left = measure_scaled(scenario->load->clients); left > 0; left--)
        daemon_require(shmheap_alloc(daemon_connect(), 64));

    shmheap *heap = daemon_connect();
    scenario->figures[OPERATION] =
        scenario->dimension->time(heap, operation_fill(heap, count), count);
}

static void scenario_run(const void *context, double *figures)
{
    struct scenario scenario = *(const struct scenario *)context;

    scenario.figures = figures;
    daemon_start(scenario.load->heap_size);
    pid_t victim = victim_start(scenario_populate, &scenario);
    figures[CHECK] = daemon_time_ctl("check");
    figures[RECOVERY] = victim_time_recovery(victim, "clients");
    daemon_stop();
}

enum {
    CHASE_STEPS = 4096,
    CHASE_LINES = 1 << 22
};

struct line {
    _Alignas(64) struct line *next;
};

static void chase_batch(void *context)
{
    struct line **cursor = context, *line = *cursor;

    for (int i = 0; i < CHASE_STEPS; i++)
        line = line->next;
    *cursor = line;
}

/* One load that misses every cache: a walk round a random cycle (Sattolo's) through 256 MiB. */
static double time_cache_miss(void)
{
    size_t count = measure_scaled(CHASE_LINES);
    struct line *lines = process_sparse_memory(count * sizeof(*lines)), *cursor = lines;
    uint64_t random = 1;

    lines[0].next = lines;
    for (size_t i = 1; i < count; i++) {
        struct line *before = &lines[random_below(&random, i)];

        lines[i].next = before->next;
        before->next = &lines[i];
    }

    double nanoseconds = measure_operation(chase_batch, &cursor, CHASE_STEPS);
    munmap(lines, count * sizeof(*lines));
    return nanoseconds;
}

static void idle_ctl_run(const void *context, double *figures)
{
    (void)context;
    daemon_start("1G");
    figures[0] = daemon_time_ctl("stats");
    daemon_stop();
}

static void dimension_measure(const struct dimension *dimension, double cache_miss)
{
    const struct load *base = &dimension->loads[0], *tenfold = &dimension->loads[1];
    struct scenario scenarios[] = {{dimension, base, NULL}, {dimension, tenfold, NULL}};
    struct trial trials[] = {{.run = scenario_run, .context = &scenarios[0]},
                             {.run = scenario_run, .context = &scenarios[1]}};
    const double *before = trials[0].best, *after = trials[1].best;

    measure_trials(trials, COUNT_OF(trials));
    report_row((struct row){"ns", after[OPERATION], base->label, before[OPERATION],
                            .at_most = NOISE + dimension->misses * cache_miss / before[OPERATION]},
               "%s: %s", tenfold->label, dimension->operation);
    for (enum figure figure = RECOVERY; figure <= CHECK; figure++)
        report_row((struct row){"ms", after[figure], base->label, before[figure],
                                .at_most = NOISE * dimension->in_use},
                   "%s: %s", tenfold->label, figure == CHECK ? "check" : "recovery");
}

/* Half of the blocks have names, and half are an arena's. */
static void snapshot_run(const void *context, double *figures)
{
    const struct load *load = context;
    size_t count = measure_scaled(load->blocks) / 2;
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/snapshot", bench_scratch());
    daemon_start(load->heap_size);

    shmheap *heap = daemon_connect();
    shmheap_arena *arena = shmheap_arena_open(heap, "bench", NULL);
    void **blocks = operation_fill(heap, count);

    operation_publish(heap, blocks, count);
    for (size_t i = 0; i < count; i++) {
        size_t size = shmheap_usable_size(heap, blocks[i]);
        void *twin = shmheap_arena_alloc(arena, size);

        daemon_require(twin);
        memset(twin, 1, size);
        memset(blocks[i], 1, size);
    }
    figures[0] = daemon_time_ctl_on("snapshot", path);
    daemon_stop();
    figures[1] = daemon_time_restore(load->heap_size, path);
    daemon_stop();
    unlink(path);
}

static void snapshot_measure(void)
{
    static const struct load loads[] = {
        {"20,000 blocks", "10G", 20000, 0},
        {"200,000 blocks", "10G", 200000, 0},
        {"20,000 in 100 GiB", "100G", 20000, 0},
    };
    struct trial trials[COUNT_OF(loads)];

    for (size_t i = 0; i < COUNT_OF(loads); i++)
        trials[i] = (struct trial){.run = snapshot_run, .context = &loads[i]};
    measure_trials(trials, COUNT_OF(trials));
    for (size_t i = 1; i < COUNT_OF(loads); i++)
        for (int restores = 0; restores < 2; restores++)
            report_row(
                (struct row){"ms", trials[i].best[restores], loads[0].label,
                             trials[0].best[restores],
                             .at_most = NOISE * (double)loads[i].blocks / (double)loads[0].blocks},
                "%s: %s", loads[i].label, restores ? "restore" : "snapshot");
}

static void run(void)
{
    double cache_miss = time_cache_miss();
    struct trial idle_ctl = {.run = idle_ctl_run};

    measure_trials(&idle_ctl, 1);
    report_row((struct row){.unit = "ns", .figure = cache_miss}, "one cache miss");
    report_row((struct row){.unit = "ms", .figure = idle_ctl.best[0]}, "shmheapctl, empty heap");
    for (size_t i = 0; i < COUNT_OF(dimensions); i++)
        if (bench_wants(dimensions[i].name))
            dimension_measure(&dimensions[i], cache_miss);
    if (bench_wants("snapshot"))
        snapshot_measure();
}

const struct suite suite_scaling = {"scaling", "ten times the blocks, names, clients or size", run};
