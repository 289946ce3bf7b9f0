#include "tests/crash/victim.h"

#include <unistd.h>

#include "tests/crash/probe.h"

enum cue {
    CUE_PREPARE = 1,
    CUE_OPERATE,
};

enum report {
    REPORT_PREPARED = 1,
    REPORT_FINISHED,
};

static struct role role;
static pthread_key_t exit_key;

static void victim_mark(struct victim *victim)
{
    victim->props.finished = true;
    trace_mark();
}

/* Puts itself off for a round of destructors, so that the library's has run. */
static void victim_mark_exit(void *victim)
{
    static bool put_off;

    if (put_off)
        victim_mark(victim);
    else
        pthread_setspecific(exit_key, victim);
    put_off = true;
}

static void victim_finish(struct victim *victim)
{
    if (victim->scenario->resume)
        victim->scenario->resume(&role);
    if (role.heap) {
        role_work(&role);
        role_free_since(&role, 0);
    }
    gate_open(&victim->report);
    child_park();
}

static void *victim_act(void *context)
{
    struct victim *victim = context;

    if (victim->scenario->prepare)
        victim->scenario->prepare(&role);
    victim->thread = gettid();
    gate_open(&victim->report);
    gate_wait(&victim->cue, CUE_OPERATE);

    if (victim->scenario->operate) {
        victim->scenario->operate(&role);
        victim_mark(victim);
        victim_finish(victim);
    }
    REQUIRE_EQ(pthread_key_create(&exit_key, victim_mark_exit), 0);
    REQUIRE_EQ(pthread_setspecific(exit_key, victim), 0);
    return NULL;
}

static void victim_run(void *context)
{
    struct victim *victim = context;

    gate_wait(&victim->cue, CUE_PREPARE);
    role.props = &victim->props;
    role.heap = client_connect();
    victim->segment = segment_span();
    thread_join(thread_start(victim_act, victim));
    victim_finish(victim);
}

void victim_start(struct victim *victim)
{
    victim->pid = child_start(victim_run, victim);
}

void victim_prepare(struct victim *victim)
{
    gate_open(&victim->cue);
    gate_wait(&victim->report, REPORT_PREPARED);
}

void victim_operate(struct victim *victim)
{
    gate_open(&victim->cue);
}

void victim_await_finish(struct victim *victim)
{
    gate_wait(&victim->report, REPORT_FINISHED);
}
