#include "tests/crash/explorer.h"

#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>
#include <unistd.h>

#include "client/handle.h"
#include "lib/sweep.h"
#include "tests/crash/probe.h"
#include "tests/crash/route.h"
#include "tests/crash/victim.h"

/* What becomes of the victim at the chosen point. */
enum fate {
    FATE_KILL,       /* recovery runs first, so that no rival can repair what it would miss */
    FATE_KILL_RIVAL, /* the rival runs on what the victim left, before recovery */
    FATE_KILL_TWICE, /* the rival runs in the middle of a recovery, which is then killed too */
    FATE_STOP,       /* the rival runs, then the victim resumes */
    FATE_COUNT,
};

static const char *const fate_names[FATE_COUNT] = {
    [FATE_KILL] = "kill, recovery, rival",
    [FATE_KILL_RIVAL] = "kill, rival, recovery",
    [FATE_KILL_TWICE] = "kill, rival amid recovery, second kill",
    [FATE_STOP] = "stop, rival, resume",
};

enum {
    SURVEY = POINTS_MAX, /* the point of a trial that runs to the end and notes the route */
    RECOVERY_GUESS_STEP = 8,
    SANITIZED_STRIDE = 24, /* a sanitized trial is slow, so only a sample is tried */
};

struct trial {
    const struct scenario *scenario;
    struct route route;
    struct random random;
    bool thorough;
    unsigned turn;
    unsigned recovery_guess;
    unsigned count;

    enum fate fate;
    unsigned point;
    unsigned second_point; /* how many writes the first recovery completes */
    bool walks;            /* takes no short cut to the point */

    /* Set by the trial. */
    bool strayed;             /* the short cut led somewhere else */
    unsigned recovery_writes; /* below second_point if the recovery had no more to make */

    struct victim *victim;
    struct gate *sweep_cue;
    struct role survivor;
    struct probe probe;
    struct trace trace;
};

static void trial_step(struct trial *trial, void (*step)(struct role *survivor))
{
    if (step)
        step(&trial->survivor);
}

static struct span trial_watched(const struct trial *trial, struct span segment)
{
    if (!trial->scenario->watches_blocks)
        segment.length = heap_blocks_offset(&trial->probe.heap);
    return segment;
}

/* The victim is a fork of this process, so its code is at the same addresses. */
static void trial_describe(const struct trial *trial)
{
    Dl_info code = {.dli_fname = "?"};

    dladdr((void *)trial->trace.pc, &code);
    test_context("\"%s\" at point %u (second point %u), before `addr2line -fie %s %#lx`",
                 fate_names[trial->fate], trial->point, trial->second_point, code.dli_fname,
                 trial->trace.pc - (uintptr_t)code.dli_fbase);
}

static void trial_reach_point(struct trial *trial)
{
    trace_begin(&trial->trace, trial->victim->thread, trial_watched(trial, trial->victim->segment),
                trial->route.watch);
    victim_operate(trial->victim);
    trial->strayed = false;
    if (trial->point == SURVEY) {
        test_context("the operation left alone");
        route_survey(&trial->route, &trial->trace);
        return;
    }
    if (trial->walks)
        trace_advance(&trial->trace, trial->point);
    else
        trial->strayed = !route_follow(&trial->route, &trial->trace, trial->point);
    trial_describe(trial);
}

static void survivor_is_blocked(int signal)
{
    (void)signal;
    FAIL("the survivor is blocked"); /* NOLINT(bugprone-signal-handler): the test ends here */
}

static void trial_rival(struct trial *trial)
{
    unsigned ms = trial->scenario->patience_ms ?: TEST_PATIENCE_S * 1000;
    struct itimerval patience = {.it_value = {ms / 1000, ms % 1000 * 1000}};

    signal(SIGALRM, survivor_is_blocked);
    setitimer(ITIMER_REAL, &patience, NULL);
    trial_step(trial, trial->scenario->rival);
    trial->victim->props.rivalled = true;
    role_work(&trial->survivor);
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);

    /* An operation that is under way or cut short is no damage. */
    probe_require_healthy(&trial->probe);
}

static void trial_await_recovery(struct trial *trial)
{
    WAIT_FOR(probe_client(&trial->probe, trial->victim->pid) == 0);
    probe_require_healthy(&trial->probe);
}

static void sweeper_run(void *context)
{
    struct trial *trial = context;
    uint32_t client = probe_client(&trial->probe, trial->victim->pid);
    static struct sweep sweep;

    /* The daemon that it stands in for can wake pollers. */
    trial->probe.heap.host.doorbells = trial->survivor.heap->heap.host.doorbells;
    gate_wait(trial->sweep_cue, 1);
    if (client != 0) {
        sweep_begin(&sweep, &trial->probe.heap, client);
        while (!sweep_step(&sweep))
            continue;
    }
    trace_mark();
    child_park();
}

/* While the daemon is stopped, a process of our own runs the reaper's sweep in its place. */
static void trial_interrupt_recovery(struct trial *trial)
{
    atomic_store(&trial->sweep_cue->count, 0);
    pid_t sweeper = child_start(sweeper_run, trial);
    struct trace trace;

    trace_begin(&trace, sweeper, trial_watched(trial, trial->probe.span), TRACE_WRITES);
    gate_open(trial->sweep_cue);
    trial->recovery_writes = trace_advance(&trace, trial->second_point);
    trial_rival(trial);
    trace_kill(&trace, sweeper);
}

static void trial_apply_fate(struct trial *trial)
{
    if (trial->fate == FATE_STOP) {
        trial_rival(trial);
        trace_end(&trial->trace);
        victim_await_finish(trial->victim);
    } else if (trial->fate == FATE_KILL) {
        trace_kill(&trial->trace, trial->victim->pid);
        trial_await_recovery(trial);
        trial_rival(trial);
    } else {
        child_stop(daemon_pid());
        trace_kill(&trial->trace, trial->victim->pid);
        if (trial->fate == FATE_KILL_TWICE)
            trial_interrupt_recovery(trial);
        else
            trial_rival(trial);
        child_continue(daemon_pid());
        trial_await_recovery(trial);
    }
}

static void trial_require_empty(const struct trial *trial)
{
    const struct stats *stats = probe_stats(&trial->probe);

    if (stats->used_blocks || stats->used_bytes || stats->shared_blocks || stats->names)
        FAIL("leaked: %ju blocks of %ju bytes, %ju shared, %ju names",
             (uintmax_t)stats->used_blocks, (uintmax_t)stats->used_bytes,
             (uintmax_t)stats->shared_blocks, (uintmax_t)stats->names);
    probe_require_healthy(&trial->probe);
}

static void trial_run(struct trial *trial)
{
    const struct scenario *scenario = trial->scenario;
    struct role *survivor = &trial->survivor;

    test_context("the set-up");
    daemon_renew_heap_with(scenario->heap_size ?: "4M", scenario->settings);
    *trial->victim = (struct victim){.scenario = scenario};
    victim_start(trial->victim);
    survivor->props = &trial->victim->props;
    survivor->heap = client_connect();
    probe_open(&trial->probe);
    survivor->props->whole_heap = probe_stats(&trial->probe)->largest_free_bytes;

    trial_step(trial, scenario->arrange);
    victim_prepare(trial->victim);
    trial_step(trial, scenario->meet);
    trial_reach_point(trial);
    trial_apply_fate(trial);

    role_work(survivor);
    trial_step(trial, scenario->verify);
    role_free_since(survivor, 0);
    trial_require_empty(trial);

    /* A resumed victim was still alive for that, so that no sweep could hide a leak of its own. */
    if (trial->fate == FATE_STOP) {
        child_kill(trial->victim->pid);
        trial_await_recovery(trial);
    }
    if (!shmheap_alloc(survivor->heap, survivor->props->whole_heap))
        FAIL("stranded: the block that filled the fresh heap no longer fits");
    probe_close(&trial->probe);
    role_close(survivor);
    trial->count++;
}

static void explore_point(struct trial *trial, enum fate fate)
{
    trial->fate = fate;
    trial->walks = false;
    trial_run(trial);
    if (trial->strayed) {
        trial->walks = true;
        trial_run(trial);
    }
}

static void explore_second_kill(struct trial *trial)
{
    if (trial->thorough) {
        trial->second_point = 0;
        do
            explore_point(trial, FATE_KILL_TWICE);
        while (trial->recovery_writes == trial->second_point++);
    } else {
        /* Neighbouring points need much the same recovery, so aim by how the last one went. */
        trial->second_point = random_below(&trial->random, trial->recovery_guess + 1);
        explore_point(trial, FATE_KILL_TWICE);
        if (trial->recovery_writes < trial->second_point)
            trial->recovery_guess = trial->recovery_writes;
        else
            trial->recovery_guess += RECOVERY_GUESS_STEP;
    }
    trial->second_point = 0;
}

/* Unless the run is thorough, the three kinds of kill take turns. */
static void explore_kills(struct trial *trial)
{
    for (int kinds = trial->thorough ? FATE_STOP : 1; kinds > 0; kinds--) {
        enum fate fate = trial->turn++ % FATE_STOP;

        if (fate == FATE_KILL_TWICE)
            explore_second_kill(trial);
        else
            explore_point(trial, fate);
    }
}

static void explore_stop(struct trial *trial)
{
    explore_point(trial, FATE_STOP);
}

static void explore_survey(struct trial *trial, enum trace_watch watch)
{
    trial->route.watch = watch;
    trial->point = SURVEY;
    explore_stop(trial);
}

/* Returns how many points it tried. */
static unsigned explore_route(struct trial *trial, void (*try_point)(struct trial *trial))
{
    bool samples = TEST_SANITIZED && !trial->thorough && !trial->scenario->tries_every_point;
    unsigned stride = samples ? SANITIZED_STRIDE : 1;
    unsigned tried = 0;

    trial->point = random_below(&trial->random, min32(stride, trial->route.length));
    for (; trial->point <= trial->route.length; trial->point += stride, tried++)
        try_point(trial);
    return tried;
}

void explore(const struct scenario *scenario)
{
    static struct trial trial;

    trace_require_support();
    daemon_start("1M");
    trial.scenario = scenario;
    trial.thorough = getenv("TEST_THOROUGH") != NULL;
    trial.random = random_new();
    trial.turn = random_below(&trial.random, FATE_STOP);
    trial.recovery_guess = RECOVERY_GUESS_STEP;
    trial.victim = shared_new(sizeof(*trial.victim));
    trial.sweep_cue = shared_new(sizeof(*trial.sweep_cue));

    explore_survey(&trial, TRACE_WRITES);
    unsigned kills = explore_route(&trial, explore_kills);
    if (scenario->races_on_reads || trial.thorough)
        explore_survey(&trial, TRACE_READS_TOO);
    unsigned stops = explore_route(&trial, explore_stop);
    printf("explored %u kill points and %u stop points in %u trials\n", kills, stops, trial.count);
}
