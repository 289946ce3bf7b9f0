/* Scenarios for clients in debug mode. The tracer needs the page protections for itself. */
#include <stdlib.h>

#include "client/handle.h"
#include "lib/ledger.h"
#include "tests/crash/explorer.h"
#include "tests/crash/trace.h"

static void debug_everyone(void)
{
    REQUIRE(setenv("SHMHEAP_DEBUG", "protect=0,quarantine=0,depth=0,leaks=0", 1) == 0);
}

#define DEBUG_SCENARIO(name, ...)                                                                  \
    TEST(name)                                                                                     \
    {                                                                                              \
        debug_everyone();                                                                          \
        explore(&(struct scenario){__VA_ARGS__});                                                  \
    }

static void offer(struct role *role)
{
    role->block = role_alloc(role, 100);
    role->props->refs[0] = role_share(role, role->block);
}

static void release(struct role *role)
{
    role_free(role, role->block);
}

static void try_acquire(struct role *role)
{
    role_try_acquire(role, role->props->refs[0]);
}

DEBUG_SCENARIO(quarantining_a_shared_block_while_another_acquires_it, .prepare = offer,
               .operate = release, .rival = try_acquire)

static void allocate_and_free(struct role *role)
{
    role_free(role, role_alloc(role, 100));
}

/* The survivor is in debug mode too, so a note that misled it would abort it. */
DEBUG_SCENARIO(noting_a_block_while_another_does, .prepare = allocate_and_free,
               .operate = allocate_and_free, .rival = allocate_and_free)

struct joiner {
    shmheap *heap;
    struct gate attached, go, joined;
};

/* A forked child joins the ledger at the first call that needs it. */
static void join_and_leak(void *context)
{
    struct joiner *joiner = context;

    REQUIRE(shmheap_unpublish(joiner->heap, "absent") < 0);
    gate_open(&joiner->attached);
    gate_wait(&joiner->go, 1);
    REQUIRE(shmheap_alloc(joiner->heap, 100));
    trace_mark();
    gate_open(&joiner->joined);
    child_park();
}

/* Halts a child before a write of its first allocation, in a ledger that has no running session.
 * Returns NULL if there are fewer writes. */
static struct joiner *joiner_halt(struct trace *trace, unsigned point)
{
    struct joiner *joiner = shared_new(sizeof(*joiner));
    shmheap *heap = joiner->heap = client_connect();
    struct span metadata = {(uintptr_t)heap->heap.header, heap_blocks_offset(&heap->heap)};
    pid_t child = child_start(join_and_leak, joiner);

    gate_wait(&joiner->attached, 1);
    shmheap_close(heap);
    trace_begin(trace, child, metadata, TRACE_WRITES);
    gate_open(&joiner->go);
    for (unsigned i = 0; i <= point; i++) {
        if (!trace_next(trace)) {
            trace_kill(trace, child);
            return NULL;
        }
    }
    test_context("at point %u", point);
    return joiner;
}

static void clear_leaks(void)
{
    REQUIRE_EQ(ctl_run((const char *[]){"leaks", "--clear", NULL}, NULL), 0);
}

static void require_one_leak(pid_t pid)
{
    json_t *reply = ctl_json("leaks");
    json_t *leaks = json_object_get(reply, "leaks");

    REQUIRE_EQ(json_array_size(leaks), 1);
    REQUIRE_EQ(json_field(json_array_get(leaks, 0), "pid"), pid);
    json_decref(reply);
}

TEST(a_client_that_joins_while_the_leaks_are_cleared_is_not_forgotten)
{
    struct joiner *joiner;
    struct trace trace;
    unsigned point = 0;

    trace_require_support();
    daemon_start("4M");
    debug_everyone();
    for (; (joiner = joiner_halt(&trace, point)); point += TEST_SANITIZED ? 8 : 1) {
        clear_leaks();
        trace_end(&trace);
        gate_wait(&joiner->joined, 1);
        child_kill(trace.thread);
        require_one_leak(trace.thread);
    }
    REQUIRE_GE(point, 10);
}

static void leak_and_exit(void *unused)
{
    (void)unused;
    REQUIRE(shmheap_alloc(client_connect(), 100));
}

TEST(a_clearing_that_was_cut_short_is_finished_by_the_next_client)
{
    struct ledger ledger;

    daemon_start("4M");

    shmheap *ordinary = client_connect();

    debug_everyone();
    child_run(leak_and_exit, NULL);
    REQUIRE(ledger_peek(&ordinary->heap, &ledger));
    atomic_fetch_or(&ledger.header->door, DOOR_SHUT);

    pid_t child = child_start(leak_and_exit, NULL);

    child_join(child);
    require_one_leak(child);
    REQUIRE(!record_is_open(&ordinary->heap, ledger.object.ref));
}
