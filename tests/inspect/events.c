/* shmheapctl events, and the daemon's log behind it. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/segment.h"
#include "daemon/events.h"
#include "lib/block.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

static void follow(void *json)
{
    int output = open("events", O_WRONLY | O_APPEND);

    REQUIRE(dup2(output, STDOUT_FILENO) >= 0);
    execl(CTL_PROGRAM, "shmheapctl", "events", "--follow", json, NULL);
    FAIL("cannot run shmheapctl");
}

/* What the follower has printed, until the next call. */
static const char *printed(void)
{
    static char text[1 << 20];
    FILE *file = fopen("events", "re");

    REQUIRE(file);
    text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
    fclose(file);
    return text;
}

static unsigned times_printed(const char *words)
{
    unsigned count = 0;

    for (const char *at = printed(); (at = strstr(at, words)); at++)
        count++;
    return count;
}

static void visit(void)
{
    shmheap_close(client_connect());
}

/* Returns once it has printed one visit. */
static pid_t follower_start(const char *option)
{
    file_write("events", "");
    visit();

    pid_t follower = child_start(follow, (void *)option);
    WAIT_FOR(times_printed("close") == 1);
    return follower;
}

static void hold_and_die(void *unused)
{
    struct shmheap_connect_opts opts = {.size = sizeof(opts), .client_name = "victim"};
    shmheap *heap = shmheap_connect(NULL, &opts);

    (void)unused;
    for (int i = 0; i < 3; i++)
        REQUIRE(shmheap_alloc(heap, MIB));
    raise(SIGKILL);
}

static void damage_a_block(shmheap *client)
{
    struct block block;
    struct heap heap;
    struct host host;
    size_t size;
    void *segment = daemon_map_segment("default", &size);

    segment_host(&host, -1);
    REQUIRE(shmheap_alloc(client, 100));
    REQUIRE_EQ(heap_open(&heap, segment, size, &host), CAUSE_NONE);
    REQUIRE_EQ(block_find(&heap.spaces[SPACE_BLOCKS], 0, &block), CAUSE_NONE);
    *block.slot = UINT32_MAX;
}

TEST(a_follower_sees_deaths_compactions_warnings_and_damage)
{
    char line[100];

    file_write("conf", "[heap default]\nsize = 4M\ncheck_interval = 1\ncompact = no\n");
    daemon_start_with((const char *const[]){"--config", "conf", NULL});

    pid_t follower = follower_start(NULL), victim = child_start(hold_and_die, NULL);
    snprintf(line, sizeof(line),
             "death         client victim (pid %d): reclaimed 3 blocks, 3 MiB\n", victim);
    child_wait(victim);
    WAIT_FOR(times_printed(line));
    REQUIRE_EQ(times_printed("attach        client victim"), 1);

    REQUIRE_EQ(ctl_run((const char *const[]){"compact", NULL}, NULL), 0);
    WAIT_FOR(times_printed("compaction    moved 0 blocks"));

    shmheap *client = client_connect();
    void *most = shmheap_alloc(client, 4 * MIB - 64 * KIB);
    WAIT_FOR(times_printed("warning       high-use: 98% of its 4 MiB"));
    shmheap_free(client, most);
    damage_a_block(client);
    REQUIRE_EQ(ctl_run((const char *const[]){"check", NULL}, NULL), 1);
    WAIT_FOR(times_printed("health        degraded\n"));
    child_kill(follower);
}

TEST(a_stopped_follower_delays_nobody_and_is_told_what_it_missed)
{
    enum {
        VISITS = EVENTS_KEPT / 2 + 100
    };
    static const char label[] = "\"count\":";

    daemon_start("4M");

    pid_t follower = follower_start("--json");
    child_stop(follower);
    for (int i = 0; i < VISITS; i++)
        visit();
    REQUIRE_EQ(ctl_stat("clients"), 0);
    child_continue(follower);

    WAIT_FOR(times_printed(label));
    unsigned missed = (unsigned)strtoul(strstr(printed(), label) + strlen(label), NULL, 10);
    REQUIRE_GE(missed, 100);
    WAIT_FOR(times_printed("\"attach\"") + times_printed("\"close\"") + missed == 2 + 2 * VISITS);
    REQUIRE_EQ(times_printed("\"missed\""), 1);
    child_kill(follower);
}

TEST(a_follower_outlasts_the_daemon_and_repeats_nothing)
{
    daemon_start("4M");

    pid_t follower = follower_start(NULL);
    REQUIRE_EQ(ctl_run((const char *const[]){"compact", NULL}, NULL), 0);
    daemon_kill();
    WAIT_FOR(times_printed("disconnected"));
    daemon_start("4M");
    visit();
    WAIT_FOR(times_printed("reconnected") && times_printed("close  ") == 2);
    REQUIRE_EQ(times_printed("attach"), 2);
    REQUIRE_EQ(times_printed("death") + times_printed("missed"), 0);

    REQUIRE_EQ(ctl_run((const char *const[]){"remove", "default", NULL}, NULL), 0);
    REQUIRE_EQ(child_wait(follower), 1 << 8);
}

TEST_ON_BOTH_LOOPS(a_waiter_that_hangs_up_leaves_the_others_waiting)
{
    int fds[3];

    daemon_start("4M");
    for (size_t i = 0; i < COUNT_OF(fds); i++) {
        fds[i] = daemon_dial();
        varlink_send(fds[i],
                     "{\"method\":\"io.shmheap.ListEvents\",\"parameters\":{\"wait\":true}}");
    }
    REQUIRE_CONTAINS(varlink_call("io.shmheap.ListEvents", "{}"), "'events':[]");
    close(fds[1]);
    visit();
    REQUIRE_CONTAINS(varlink_receive_text(fds[0]), "'kind':'attach'");
    REQUIRE_CONTAINS(varlink_receive_text(fds[2]), "'kind':'attach'");
}

static shmheap *connect_to_read(void)
{
    struct shmheap_connect_opts opts = {.size = sizeof(opts), .flags = SHMHEAP_CONNECT_READ_ONLY};
    shmheap *heap = shmheap_connect(NULL, &opts);

    REQUIRE(heap);
    return heap;
}

static void read_and_exit(void *unused)
{
    (void)unused;
    connect_to_read();
}

TEST_ON_BOTH_LOOPS(a_read_only_client_that_closes_is_no_death)
{
    daemon_start("4M");
    follower_start(NULL);
    shmheap_close(connect_to_read());

    shmheap *heap = connect_to_read();

    child_stop(daemon_pid());
    shmheap_close(heap);
    child_continue(daemon_pid());
    child_run(read_and_exit, NULL);
    WAIT_FOR(times_printed("close") + times_printed("death") == 4);
    REQUIRE_EQ(times_printed("death"), 1);
}
