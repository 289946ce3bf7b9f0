/* The real daemon, halted before each write that it makes while reaping, moving, punching,
 * serving a reader and growing a heap. There it is killed and another takes over, or it stays
 * stopped while a client carries on. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/personality.h>

#include "lib/roster.h"
#include "tests/crash/probe.h"
#include "tests/crash/role.h"
#include "tests/crash/route.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

enum fate {
    FATE_KILL,       /* the next daemon recovers first, so that no client can repair anything */
    FATE_KILL_RIVAL, /* a client works on what the daemon left */
    FATE_STOP,
    FATE_COUNT,
};

enum {
    SURVEY = POINTS_MAX,
    LOOP_PERIOD_MAX = 4,
    SANITIZED_STRIDE = 12,
    SMALL = 100,
    LARGE = 20000,
    PINNED = 3000,
};

struct story {
    const char *method; /* which returns when the traced work is done */
    void (*arrange)(void);
    void (*trigger)(void); /* with the daemon halted */
    void (*rival)(void);
    void (*verify)(void); /* must remove the names */
    void (*errand)(void); /* what the caller of the method does first */
};

static struct role survivor;
static struct probe probe;
static struct route route;
static bool addresses_repeat; /* from one daemon to the next, which a short cut relies on */

static void start(void)
{
    daemon_start_with((const char *const[]){"--config", "conf", NULL});
}

static void call_and_mark(void *context)
{
    const struct story *story = context;

    if (story->errand)
        story->errand();
    REQUIRE_CONTAINS(varlink_call(story->method, "{}"), "'resident_bytes'");
    REQUIRE_EQ(kill(daemon_pid(), TRACE_MARK_SIGNAL), 0);
}

/* Returns the process that is calling the daemon. */
static pid_t reach(const struct story *story, struct trace *trace, unsigned point, bool walks,
                   bool *strayed)
{
    struct span span = {segment_span_of(daemon_pid()).begin, heap_blocks_offset(&probe.heap)};

    trace_begin(trace, daemon_pid(), span, TRACE_WRITES);
    if (story->trigger)
        story->trigger();

    pid_t caller = child_start(call_and_mark, (void *)story);

    if (point == SURVEY)
        route_survey(&route, trace);
    else if (walks)
        trace_advance(trace, point);
    else
        *strayed = !route_follow(&route, trace, point);
    return caller;
}

static void run_rival(const struct story *story)
{
    story->rival();
    role_work(&survivor);
    probe_require_healthy(&probe);
}

static void apply(const struct story *story, enum fate fate, struct trace *trace, pid_t caller)
{
    pid_t victim = daemon_pid();

    if (fate == FATE_STOP) {
        run_rival(story);
        trace_end(trace);
        child_join(caller);
        return;
    }
    kill(caller, SIGKILL);
    child_wait(caller);
    daemon_kill();
    if (fate == FATE_KILL_RIVAL)
        run_rival(story);
    start();
    WAIT_FOR(probe_client(&probe, victim) == 0);
    probe_require_healthy(&probe);
    if (fate == FATE_KILL)
        run_rival(story);
}

/* Returns whether it came to the point. */
static bool trial(const struct story *story, enum fate fate, unsigned point, bool walks)
{
    struct trace trace;
    bool strayed = false;

    test_context("fate %d at point %u", fate, point);
    daemon_renew_heap_with("2M", "'max_size':'4M'");
    survivor.heap = client_connect();
    probe_open(&probe);
    story->arrange();
    apply(story, fate, &trace, reach(story, &trace, point, walks, &strayed));

    varlink_call(story->method, "{}");
    story->verify();
    role_free_since(&survivor, 0);

    const struct stats *stats = probe_stats(&probe);

    REQUIRE_EQ(stats->used_bytes + stats->shared_blocks + stats->names, 0);
    probe_require_healthy(&probe);
    if (!shmheap_alloc(survivor.heap, 2 * MIB))
        FAIL("stranded: the block that filled the fresh heap no longer fits");
    probe_close(&probe);
    role_close(&survivor);
    return !strayed;
}

/* Whether a point lies well inside a loop, such as that over the records of a page. */
static bool is_repetition(unsigned point)
{
    for (unsigned period = 1; period <= LOOP_PERIOD_MAX; period++)
        if (point >= 2 * period && point + period < route.length &&
            route.pcs[point - 2 * period] == route.pcs[point] &&
            route.pcs[point - period] == route.pcs[point] &&
            route.pcs[point + period] == route.pcs[point])
            return true;
    return false;
}

static void explore_point(const struct story *story, enum fate fate, unsigned point)
{
    if (!addresses_repeat || !trial(story, fate, point, false))
        trial(story, fate, point, true);
}

static void explore_daemon(const struct story *story, bool kills)
{
    struct random random = random_new();
    bool thorough = getenv("TEST_THOROUGH") != NULL;
    unsigned stride = TEST_SANITIZED && !thorough ? SANITIZED_STRIDE : 1;
    unsigned turn = random_below(&random, 2);
    unsigned tried = 0;

    trace_require_support();
    addresses_repeat = !TEST_SANITIZED && personality(ADDR_NO_RANDOMIZE) >= 0;
    file_write("conf", "[heap default]\nsize = 1M\n");
    start();
    trial(story, FATE_STOP, SURVEY, true);
    for (unsigned point = random_below(&random, stride); point <= route.length; point += stride) {
        if (!thorough && is_repetition(point))
            continue;
        /* Unless the run is thorough, the two kinds of kill take turns. */
        for (int kinds = kills && thorough ? 2 : 1; kinds > 0; kinds--)
            explore_point(story, kills ? turn++ % FATE_STOP : FATE_STOP, point);
        tried++;
    }
    printf("explored %u of %u points\n", tried, route.length + 1);
}

static const struct {
    const char *name;
    size_t size;
} subjects[] = {{"small", SMALL}, {"large", LARGE}};

static uint64_t tags[COUNT_OF(subjects)];

static void publish_subjects(struct role *role)
{
    for (size_t i = 0; i < COUNT_OF(subjects); i++) {
        struct stamp *block = role_alloc(role, subjects[i].size);

        role_publish(role, subjects[i].name, block);
        role_free(role, block);
    }
}

static struct stamp *look_up(size_t subject)
{
    struct stamp *block = role_try_lookup(&survivor, subjects[subject].name);

    REQUIRE(block);
    REQUIRE(tags[subject] == 0 || block->tag == tags[subject]);
    tags[subject] = block->tag;
    return block;
}

static void note_subjects(void)
{
    for (size_t i = 0; i < COUNT_OF(subjects); i++) {
        tags[i] = 0;
        role_free(&survivor, look_up(i));
    }
}

/* A write that went to a copy that then loses would show. */
static void rewrite_subjects(void)
{
    for (size_t i = 0; i < COUNT_OF(subjects); i++) {
        struct stamp *block = shmheap_lookup(survivor.heap, subjects[i].name, NULL);

        REQUIRE(block);
        stamp_verify(block, tags[i]);
        stamp_write(block, subjects[i].size, tags[i] += 1000);
        REQUIRE_EQ(shmheap_free(survivor.heap, block), 0);
    }
}

static void remove_subjects(void)
{
    for (size_t i = 0; i < COUNT_OF(subjects); i++) {
        look_up(i);
        REQUIRE_EQ(shmheap_unpublish(survivor.heap, subjects[i].name), 0);
    }
}

/* Leaves a slot and a run to move, a node to rebuild, and a gap, a page of records and most of a
 * slab to punch. The other client closes, since recalling its slabs would only be slow. */
static void leave_a_mess(void)
{
    static struct role other;
    struct stamp *pinned = NULL;

    other.heap = client_connect();
    for (int i = 0; i < 3; i++)
        pinned = role_alloc(&other, PINNED);
    REQUIRE(role_try_acquire(&survivor, role_share(&other, pinned)));
    role_alloc(&other, 3 * LARGE);
    publish_subjects(&other);

    uint32_t clients = (uint32_t)roster_end(&probe.heap);

    role_close(&other);
    note_subjects();
    varlink_call("io.shmheap.GetStats", "{}");
    WAIT_FOR(roster_read(&probe.heap, clients - 1, NULL) == CLIENT_FREE);
}

static const struct story compacting = {
    .method = "io.shmheap.Compact",
    .arrange = leave_a_mess,
    .rival = rewrite_subjects,
    .verify = remove_subjects,
};

TEST(killed_at_each_step_of_moving_and_punching_it_loses_nothing)
{
    explore_daemon(&compacting, true);
}

TEST(stopped_at_each_step_of_moving_and_punching_it_delays_nobody)
{
    explore_daemon(&compacting, false);
}

static pid_t doomed;
static struct gate *doomed_ready;

static void hold_some_of_everything(void *context)
{
    static struct role role;

    (void)context;
    role.heap = client_connect();
    publish_subjects(&role);
    for (size_t i = 0; i < COUNT_OF(subjects); i++) {
        role_try_lookup(&role, subjects[i].name);
        role_alloc(&role, subjects[i].size);
        role_share(&role, role_alloc(&role, subjects[i].size));
    }
    gate_open(doomed_ready);
    child_park();
}

static void start_doomed(void)
{
    doomed_ready = doomed_ready ?: shared_new(sizeof(*doomed_ready));
    doomed_ready->count = 0;
    doomed = child_start(hold_some_of_everything, NULL);
    gate_wait(doomed_ready, 1);
    note_subjects();
}

static void kill_doomed(void)
{
    child_kill(doomed);
}

TEST(killed_at_each_step_of_reaping_it_loses_nothing)
{
    explore_daemon(&(struct story){"io.shmheap.GetStats", start_doomed, kill_doomed,
                                   rewrite_subjects, remove_subjects, NULL},
                   true);
}

static void publish_and_note(void)
{
    role_in_thread(&survivor, publish_subjects);
    note_subjects();
}

/* The daemon admits it, takes two holds for it, drops one, and reaps the other. */
static void visit_as_reader(void)
{
    struct shmheap_connect_opts opts = {.size = sizeof(opts),
                                        .timeout_ms = TEST_PATIENCE_S * 1000,
                                        .flags = SHMHEAP_CONNECT_READ_ONLY};
    shmheap *heap = shmheap_connect(NULL, &opts);

    REQUIRE(heap && shmheap_lookup(heap, subjects[0].name, NULL));
    REQUIRE_EQ(shmheap_free(heap, shmheap_lookup(heap, subjects[1].name, NULL)), 0);
    shmheap_close(heap);
}

TEST(killed_at_each_step_of_serving_a_reader_it_loses_nothing)
{
    explore_daemon(&(struct story){"io.shmheap.GetStats", publish_and_note, NULL, rewrite_subjects,
                                   remove_subjects, visit_as_reader},
                   true);
}

static void grow(void)
{
    REQUIRE_CONTAINS(varlink_call("io.shmheap.GrowHeap", "{'size_bytes':4194304}"),
                     "'size_bytes':4194304");
}

static void require_grown(void)
{
    grow();
    role_free(&survivor, role_alloc(&survivor, 3 * MIB));
    remove_subjects();
}

TEST(killed_at_each_step_of_growing_a_heap_it_loses_nothing)
{
    explore_daemon(&(struct story){"io.shmheap.GetStats", publish_and_note, NULL, rewrite_subjects,
                                   require_grown, grow},
                   true);
}
