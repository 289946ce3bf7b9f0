#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/report.h"
#include "tests/bench/victim.h"

enum {
    BLOCKS = 10000000,
    MIXED_CLIENTS = 4,
};

static void *allocate(shmheap *heap, size_t size)
{
    void *block = shmheap_alloc(heap, size);

    daemon_require(block);
    return block;
}

static void populate_private(void *unused)
{
    shmheap *heap = daemon_connect();
    uint64_t random = 1;

    (void)unused;
    for (size_t left = measure_scaled(BLOCKS); left > 0; left--)
        allocate(heap, random_small_size(&random));
}

struct turn {
    void **blocks;
    size_t count; /* to allocate; afterwards, how many of them were freed again */
    uint32_t turns_left;
};

/* In a thread of its own, whose end leaves its slabs to the next. */
static void *take_turn(void *context)
{
    struct turn *turn = context;
    shmheap *heap = daemon_connect();
    uint64_t random = turn->turns_left;
    size_t count = turn->count;

    for (size_t i = 0; i < count; i++)
        turn->blocks[i] = allocate(heap, 64);
    for (size_t i = 0; i < count; i++) {
        if (random_below(&random, turn->turns_left) == 0)
            turn->count--;
        else
            shmheap_free(heap, turn->blocks[i]);
    }
    return NULL;
}

/* The holder of a block says nothing about that of its neighbour: each client in turn fills the
 * gaps that the others have left. */
static void populate_mixed(void *unused)
{
    struct turn turn = {calloc(BLOCKS, sizeof(void *)), measure_scaled(BLOCKS), MIXED_CLIENTS};
    pthread_t thread;

    (void)unused;
    for (; turn.turns_left > 0; turn.turns_left--) {
        if (!turn.blocks || pthread_create(&thread, NULL, take_turn, &turn) != 0)
            fail("cannot start a client's thread");
        pthread_join(thread, NULL);
    }
    free(turn.blocks);
}

static void populate_shared(void *unused)
{
    shmheap *heap = daemon_connect();

    (void)unused;
    for (size_t left = measure_scaled(BLOCKS); left > 0; left--)
        daemon_require(shmheap_share(heap, allocate(heap, 64)));
}

static const struct population {
    const char *name, *label;
    void (*populate)(void *unused);
} populations[] = {
    {"private", "blocks of one client", populate_private},
    {"mixed", "blocks of 4 clients, shuffled", populate_mixed},
    {"shared", "shared blocks", populate_shared},
};

static void population_run(const void *context, double *figures)
{
    const struct population *population = context;

    daemon_start("8G");

    pid_t holder = victim_start(population->populate, NULL);

    if (daemon_stat("used_blocks") != (double)measure_scaled(BLOCKS))
        fail("stats miscounts the %s", population->label);
    figures[0] = daemon_time_ctl("stats");
    process_end(holder, SIGKILL);
    daemon_stop();
}

static void run(void)
{
    for (size_t i = 0; i < COUNT_OF(populations); i++) {
        struct trial trial = {.run = population_run, .context = &populations[i]};

        if (!bench_wants(populations[i].name))
            continue;
        measure_trials(&trial, 1);
        report_row((struct row){"ms", trial.best[0], .at_most = 50}, "stats, %zu %s",
                   measure_scaled(BLOCKS), populations[i].label);
    }
}

const struct suite suite_inspection = {"inspection", "how long shmheapctl stats takes", run};
