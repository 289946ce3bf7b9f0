#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/report.h"
#include "tests/bench/victim.h"

enum {
    BLOCKS = 100000
};

static const struct estate {
    const char *name;
    bool shared;
} estates[] = {{"private", false}, {"shared", true}};

static void estate_populate(void *context)
{
    const struct estate *estate = context;
    shmheap *heap = daemon_connect();
    uint64_t random = 1;

    for (size_t left = measure_scaled(BLOCKS); left > 0; left--) {
        char *block = shmheap_alloc(heap, random_small_size(&random));

        daemon_require(block);
        *block = 1;
        daemon_require(!estate->shared || shmheap_share(heap, block));
    }
}

static void estate_run(const void *estate, double *figures)
{
    daemon_start("256M");
    figures[0] = victim_time_recovery(victim_start(estate_populate, (void *)estate), "used_blocks");
    daemon_time_ctl("check");
    daemon_stop();
}

static void run(void)
{
    for (size_t i = 0; i < COUNT_OF(estates); i++) {
        struct trial trial = {.run = estate_run, .context = &estates[i]};

        if (!bench_wants(estates[i].name))
            continue;
        measure_trials(&trial, 1);
        report_row((struct row){"ms", trial.best[0], .at_most = 50}, "%zu %s blocks",
                   measure_scaled(BLOCKS), estates[i].name);
    }
}

const struct suite suite_recovery = {"recovery", "from SIGKILL until the blocks are back", run};
