#include "tests/bench/measure.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "tests/bench/process.h"

#define QUICK_VARIABLE "SHMHEAP_BENCH_QUICK"
#define TURNS_VARIABLE "SHMHEAP_BENCH_TURNS"

enum {
    ROUNDS = 5,
    WARM_UP_NS = 20 * 1000 * 1000,
    TIMED_NS = 40 * 1000 * 1000,
    TURN_NS = 1000 * 1000,
    TRIAL_SECONDS_MAX = 120, /* ends a trial that spins for a partner who has died */
};

static cpu_set_t allowed_cores;

__attribute__((constructor)) static void remember_cores(void)
{
    if (sched_getaffinity(0, sizeof(allowed_cores), &allowed_cores) < 0)
        fail("cannot list the cores: %s", strerror(errno));
}

static void run_on(const cpu_set_t *cores)
{
    if (sched_setaffinity(0, sizeof(*cores), cores) < 0)
        fail("cannot choose a core: %s", strerror(errno));
}

void measure_pin(int core)
{
    int remaining = core % CPU_COUNT(&allowed_cores);
    cpu_set_t chosen;

    CPU_ZERO(&chosen);
    for (int cpu = 0; remaining >= 0; cpu++)
        if (CPU_ISSET(cpu, &allowed_cores) && remaining-- == 0)
            CPU_SET(cpu, &chosen);
    run_on(&chosen);
}

void measure_unpin(void)
{
    run_on(&allowed_cores);
}

void measure_make_quick(void)
{
    setenv(QUICK_VARIABLE, "1", 1);
}

bool measure_is_quick(void)
{
    return getenv(QUICK_VARIABLE) != NULL;
}

size_t measure_scaled(size_t count)
{
    return measure_is_quick() ? (count + 19) / 20 : count;
}

struct attempt {
    const struct trial *trial;
    double figures[FIGURES_MAX];
};

static void attempt_run(void *context)
{
    struct attempt *attempt = context;

    alarm(TRIAL_SECONDS_MAX);
    measure_pin(0);
    attempt->trial->run(attempt->trial->context, attempt->figures);
}

void measure_trials(struct trial *trials, size_t count)
{
    struct attempt *attempt = process_shared_memory(sizeof(*attempt));
    size_t rounds = measure_scaled(ROUNDS);

    for (size_t round = 0; round < rounds; round++) {
        for (struct trial *trial = trials; trial < trials + count; trial++) {
            *attempt = (struct attempt){.trial = trial};
            process_wait(process_fork(attempt_run, attempt), "a trial");
            for (size_t i = 0; i < FIGURES_MAX; i++)
                if (round == 0 || attempt->figures[i] < trial->best[i])
                    trial->best[i] = attempt->figures[i];
        }
    }
    munmap(attempt, sizeof(*attempt));
}

static double time_per_batch(void (*batch)(void *context), void *context, uint64_t duration)
{
    uint64_t start = measure_now(), elapsed, batches = 0;

    do {
        batch(context);
        batches++;
        elapsed = measure_now() - start;
    } while (elapsed < duration);
    return (double)elapsed / (double)batches;
}

void measure_take_turns(void)
{
    setenv(TURNS_VARIABLE, "1", 1);
}

__attribute__((noreturn)) static void take_turns(void (*batch)(void *context), void *context,
                                                 size_t operations)
{
    /* The usual SIGTERM would wait while this is stopped. */
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (;;) {
        batch(context); /* the other's turn has emptied the caches */
        printf("%f\n", time_per_batch(batch, context, TURN_NS) / (double)operations);
        fflush(stdout);
        raise(SIGSTOP);
    }
}

double measure_operation(void (*batch)(void *context), void *context, size_t operations)
{
    if (getenv(TURNS_VARIABLE))
        take_turns(batch, context, operations);
    /* The first batch may spend all of the warm-up on page faults. */
    batch(context);
    time_per_batch(batch, context, measure_scaled(WARM_UP_NS));
    return time_per_batch(batch, context, measure_scaled(TIMED_NS)) / (double)operations;
}

static int compare_samples(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

    return (a > b) - (a < b);
}

double measure_percentile(uint32_t *samples, size_t count, double fraction)
{
    size_t sorted = 1;

    while (sorted < count && samples[sorted - 1] <= samples[sorted])
        sorted++;
    if (sorted < count)
        qsort(samples, count, sizeof(*samples), compare_samples);
    return samples[(size_t)(fraction * (double)(count - 1))];
}
