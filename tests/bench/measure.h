/* Clocks, pinning, and the rule by which every figure is taken: contenders run in turn, each in a
 * process of its own, for several rounds, and each keeps its best. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>

enum {
    FIGURES_MAX = 4
};

struct trial {
    /* Runs in a new process, pinned to core 0, and fills in costs: lower is better. Children
     * that it forks may fill in `figures` too. */
    void (*run)(const void *context, double *figures);
    const void *context;
    double best[FIGURES_MAX]; /* the least of each figure over the rounds */
};

void measure_trials(struct trial *trials, size_t count);

/* Calls `batch`, which does `operations` operations, first to warm up and then against the clock.
 * Returns nanoseconds per operation. */
double measure_operation(void (*batch)(void *context), void *context, size_t operations);

/* In the programs that this process starts, measure_operation() does not return. It times one short
 * turn, prints the figure and stops the program, and does so again at each SIGCONT. */
void measure_take_turns(void);

/* The sample that `fraction` of them do not exceed. Sorts the samples. */
double measure_percentile(uint32_t *samples, size_t count, double fraction);

/* Quick runs do one short round. The setting passes to the programs that a run starts. */
void measure_make_quick(void);
bool measure_is_quick(void);

/* `count`, or a twentieth of it in a quick run. */
size_t measure_scaled(size_t count);

/* Pins this thread to the first (0) or second (1) of the cores that the run was started on. */
void measure_pin(int core);

/* Lets this thread run on all of them again. */
void measure_unpin(void);

static inline uint64_t measure_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline double measure_ms_since(uint64_t start)
{
    return (double)(measure_now() - start) / 1e6;
}

/* A number in [0, bound) from Knuth's 64-bit LCG: cheap enough to sit in a timed loop, and the same
 * sequence for every contender. */
static inline uint32_t random_below(uint64_t *state, uint32_t bound)
{
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)((*state >> 32) * bound >> 32);
}

/* The sizes that "small" means throughout: 16 B to 1 KiB. */
static inline size_t random_small_size(uint64_t *state)
{
    return 16 + random_below(state, 1024 - 16 + 1);
}
