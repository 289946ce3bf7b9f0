/* Whom the daemon takes for dead, and whom not. */
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "lib/format.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

enum {
    BLOCKS = 1000
};

static struct gate *ready;

static void start(void)
{
    ready = shared_new(sizeof *ready);
    daemon_start("16M");
}

static shmheap *hold_most_of_the_heap(void)
{
    shmheap *heap = client_connect();
    for (int i = 1; i < BLOCKS; i++)
        REQUIRE(shmheap_alloc(heap, 64));
    REQUIRE(shmheap_alloc(heap, 12 * MIB));
    return heap;
}

/* Asking for stats would itself make the daemon look for the dead; an allocation does not. */
static void wait_for_room(shmheap *heap)
{
    void *block;
    WAIT_FOR(block = shmheap_alloc(heap, 12 * MIB));
    REQUIRE_EQ(shmheap_free(heap, block), 0);
    shmheap_close(heap);
    require_usage(USAGE_EMPTY);
}

static void hold_and_park(void *close_descriptors)
{
    hold_most_of_the_heap();
    if (close_descriptors)
        closefrom(STDERR_FILENO + 1);
    gate_open(ready);
    child_park();
}

TEST_ON_BOTH_LOOPS(a_killed_client_is_reaped_unasked)
{
    start();
    pid_t child = child_start(hold_and_park, NULL);
    gate_wait(ready, 1);
    shmheap *heap = client_connect();
    REQUIRE_REFUSED(shmheap_alloc(heap, 12 * MIB), ENOMEM);
    child_kill(child);
    wait_for_room(heap);
}

TEST_ON_BOTH_LOOPS(figures_are_exact_the_moment_a_client_is_dead)
{
    start();
    for (unsigned round = 1; round <= 10; round++) {
        pid_t child = child_start(hold_and_park, round % 2 ? ready : NULL);
        gate_wait(ready, round);
        REQUIRE_CONTAINS(varlink_call("io.shmheap.GetStats", "{}"), "'used_blocks':1000,");
        child_kill(child);
        const char *stats = varlink_call("io.shmheap.GetStats", "{}");
        REQUIRE_CONTAINS(stats, "'used_bytes':0,'used_blocks':0,");
        REQUIRE_CONTAINS(stats, "'clients':0,");
    }
}

TEST_ON_BOTH_LOOPS(a_stopped_client_with_no_descriptors_is_alive)
{
    start();
    pid_t child = child_start(hold_and_park, ready);
    gate_wait(ready, 1);
    child_stop(child);
    REQUIRE_EQ(ctl_stat("clients"), 1);
    REQUIRE_EQ(ctl_stat("used_blocks"), BLOCKS);

    shmheap *heap = client_connect();
    child_kill(child);
    wait_for_room(heap);
}

/* A raw fork runs no handlers, so the child keeps the socket open, and exec wakes no pidfd. */
static void hold_and_exec_unannounced(void *context)
{
    (void)context;
    hold_most_of_the_heap();
    if (syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0) == 0)
        child_park();
    gate_open(ready);
    execlp("sleep", "sleep", "600", NULL);
    FAIL("cannot run sleep: %m");
}

TEST_ON_BOTH_LOOPS(a_death_that_nothing_announces_is_found_by_the_slow_poll)
{
    start();
    pid_t child = child_start(hold_and_exec_unannounced, NULL);
    gate_wait(ready, 1);
    wait_for_room(client_connect());
    child_kill(child);
}

/* Far quicker than mapping the heap each time: a lease counts while it waits in the socket. */
static void connect_many(void *count)
{
    for (size_t i = 0; i < *(size_t *)count; i++) {
        struct hello_request request = hello_request_new();
        struct pollfd reply = {.fd = daemon_dial(), .events = POLLIN};
        socket_send(reply.fd, &request, sizeof request);
        REQUIRE_EQ(poll(&reply, 1, TEST_PATIENCE_S * 1000), 1);
    }
    gate_open(ready);
    child_park();
}

TEST(a_full_client_table_is_refused_and_then_has_room_at_once)
{
    size_t each = (CLIENT_MAX - 1) / 23; /* the daemon has one id */
    pid_t children[23];
    struct rlimit limit;
    REQUIRE(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    if (limit.rlim_max < 3 * CLIENT_MAX)
        atf_tc_skip("the hard limit on descriptors is below %d", 3 * CLIENT_MAX);
    start();
    for (unsigned i = 0; i < COUNT_OF(children); i++) {
        children[i] = child_start(connect_many, &each);
        gate_wait(ready, i + 1);
    }
    REQUIRE_EQ(ctl_stat("clients"), CLIENT_MAX - 1);
    REQUIRE_REFUSED(shmheap_connect(NULL, NULL), EUSERS);
    REQUIRE_CONTAINS(shmheap_last_error(), "client table is full");

    child_kill(children[0]);
    shmheap_close(client_connect());
    for (size_t i = 1; i < COUNT_OF(children); i++)
        child_kill(children[i]);
    require_usage(USAGE_EMPTY);
}

TEST(the_daemon_raises_its_own_descriptor_limit)
{
    struct rlimit ours, theirs;
    REQUIRE(getrlimit(RLIMIT_NOFILE, &ours) == 0);
    ours.rlim_cur = 256;
    REQUIRE(setrlimit(RLIMIT_NOFILE, &ours) == 0);
    daemon_start("4M");
    REQUIRE(prlimit(daemon_pid(), RLIMIT_NOFILE, NULL, &theirs) == 0);
    REQUIRE_EQ(theirs.rlim_cur, ours.rlim_max);
}

TEST_ON_BOTH_LOOPS(a_segment_full_of_random_bytes_is_reported_and_harms_no_other_heap)
{
    struct random random = random_new();
    const char *const arguments[] = {"--config", "conf", NULL};
    ready = shared_new(sizeof *ready);
    file_write("conf", "[heap default]\nsize = 16M\n[heap other]\nsize = 1M\n");
    daemon_start_with(arguments);
    pid_t child = child_start(hold_and_park, NULL);
    gate_wait(ready, 1);

    size_t size;
    void *segment = daemon_map_segment("default", &size);
    pattern_fill(segment, size - 16 * MIB, random_next(&random));
    child_kill(child);

    for (int life = 0; life < 2; life++) {
        REQUIRE_EQ(ctl_run((const char *const[]){"check", NULL}, NULL), 1);
        REQUIRE_CONTAINS(varlink_call("io.shmheap.Check", "{}"),
                         life == 0 ? "'healthy':false" : "io.shmheap.Damaged");
        varlink_call("io.shmheap.GetStats", "{}");
        varlink_call("io.shmheap.ListClients", "{}");
        varlink_call("io.shmheap.ListNames", "{}");
        REQUIRE(!shmheap_connect(NULL, NULL));
        REQUIRE_CONTAINS(varlink_call("io.shmheap.Check", "{'heap':'other'}"), "'healthy':true");
        daemon_kill();
        daemon_start_with(arguments);
    }
    REQUIRE_CONTAINS(varlink_call("io.shmheap.RemoveHeap", "{'heap':'default'}"),
                     "{'parameters':{}}");
}
