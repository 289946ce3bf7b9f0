#include "tests/bench/contest.h"

#include "tests/bench/daemon.h"

#define WORKER(name) BENCH_BUILD_DIR "/tests/bench/worker-" name

const char *const contender_names[CONTENDERS] = {
    "shmheap", "mimalloc", "jemalloc", "glibc", "Boost.Interprocess",
};

static const char *const workers[CONTENDERS] = {
    WORKER("shmheap"), WORKER("mimalloc"), WORKER("jemalloc"), WORKER("glibc"), WORKER("boost"),
};

struct entry {
    enum contender contender;
    const char *workload;
    const char *heap_size;
};

static void entry_run(const void *context, double *figures)
{
    const struct entry *entry = context;

    if (entry->contender == SHMHEAP)
        daemon_start(entry->heap_size);
    process_read_figures((const char *[]){workers[entry->contender], entry->workload, NULL},
                         figures);
    if (entry->contender == SHMHEAP)
        daemon_stop();
}

void contest_run(const char *workload, const char *heap_size, struct trial *results, size_t count)
{
    struct entry entries[CONTENDERS];

    for (size_t i = 0; i < count; i++) {
        entries[i] = (struct entry){i, workload, heap_size};
        results[i] = (struct trial){.run = entry_run, .context = &entries[i]};
    }
    measure_trials(results, count);
}
