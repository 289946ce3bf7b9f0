/* A heap and its clients across the death of the daemon. */
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/compat/keeper_v1.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

static struct gate *ready, *go;

static void hold_one_block(void *context)
{
    (void)context;
    shmheap *heap = client_connect();
    void *block = pattern_alloc(heap, 5000, 7);
    gate_open(ready);
    gate_wait(go, 1);
    REQUIRE_PATTERN(block, 5000, 7);
}

static void start(void)
{
    ready = shared_new(sizeof *ready);
    go = shared_new(sizeof *go);
    daemon_start("16M");
}

TEST_ON_BOTH_LOOPS(a_new_daemon_keeps_the_living_and_reaps_the_dead)
{
    start();
    pid_t survivor = child_start(hold_one_block, NULL), victim = child_start(hold_one_block, NULL);
    gate_wait(ready, 2);
    daemon_kill();
    child_kill(victim);
    daemon_start("16M");

    json_t *clients = ctl_json("clients");
    REQUIRE_EQ(json_array_size(clients), 1);
    REQUIRE_EQ(json_field(json_array_get(clients, 0), "pid"), survivor);
    json_decref(clients);
    REQUIRE_EQ(ctl_stat("used_blocks"), 1);

    gate_open(go);
    child_join(survivor);
    require_usage(USAGE_EMPTY);
}

TEST_ON_BOTH_LOOPS(clients_work_while_the_daemon_is_stopped_or_dead)
{
    size_t length;
    start();
    shmheap *writer = client_connect(), *reader = client_connect();

    child_stop(daemon_pid());
    REQUIRE_EQ(shmheap_publish(writer, "stopped", pattern_alloc(writer, 100, 1), 100), 0);
    daemon_kill();
    REQUIRE_EQ(shmheap_publish(writer, "dead", pattern_alloc(writer, MIB, 2), MIB), 0);
    pattern_free(reader, shmheap_lookup(reader, "stopped", &length), 100, 1);
    shmheap_close(writer);
    shmheap_close(reader);

    daemon_start("16M");
    reader = client_connect();
    pattern_free(reader, shmheap_lookup(reader, "dead", &length), MIB, 2);
    shmheap_close(reader);
    REQUIRE_EQ(ctl_stat("used_blocks"), 2);
    require_check_passes();
}

static void hold_many_blocks(void *context)
{
    (void)context;
    shmheap *heap = client_connect();
    for (int i = 0; i < 20000; i++)
        REQUIRE(shmheap_share(heap, pattern_alloc(heap, 16 + i % 200, 1)));
    gate_open(ready);
    child_park();
}

TEST(a_sweep_that_is_cut_short_is_finished_by_the_next_daemon)
{
    start();
    shmheap *heap = client_connect();
    void *kept = pattern_alloc(heap, 100, 2);
    struct usage baseline = usage_read();

    for (unsigned round = 1; round <= 5; round++) {
        pid_t victim = child_start(hold_many_blocks, NULL);
        gate_wait(ready, round);
        uint64_t idle_ns = process_cpu_ns(daemon_pid());
        child_kill(victim);
        /* Aims the kill at the sweep; a miss still has to end well. */
        for (uint64_t began = test_now_ns(); test_now_ns() - began < 100000000;) {
            if (process_cpu_ns(daemon_pid()) - idle_ns > round * 100000)
                break;
        }
        daemon_kill();
        daemon_start("16M");
        require_usage(baseline);
    }
    pattern_free(heap, kept, 100, 2);
    shmheap_close(heap);
}

TEST(dead_daemons_use_up_no_client_ids)
{
    start();
    for (int i = 0; i < 10; i++) {
        daemon_kill();
        daemon_start("16M");
        REQUIRE_EQ(ctl_stat("clients"), 0);
    }
    shmheap *heap = client_connect();
    json_t *clients = ctl_json("clients");
    REQUIRE_LE(json_field(json_array_get(clients, 0), "id"), 2);
    json_decref(clients);
    shmheap_close(heap);
}

static const char settings_v1[] = "[heap made]\n"
                                  "size = 1 MiB\n"
                                  "max_size = 1 MiB\n"
                                  "quota = 123456\n"
                                  "prefault = no\n"
                                  "overcommit = no\n"
                                  "read_users = *\n"
                                  "write_groups = 5001\n";

static void keeper_give(int keeper, const char *name, const char *contents)
{
    int fd = memfd_create("fixture", MFD_CLOEXEC);
    REQUIRE_EQ(write(fd, contents, strlen(contents)), strlen(contents));
    keeper_give_fd(keeper, name, fd);
}

TEST(the_first_version_of_the_store_is_still_written_and_read)
{
    static const char *const names[] = {
        "v1.leases.default", "v1.segment.default", "v1.bells.default", "v1.settings.made",
        "v1.leases.made",    "v1.segment.made",    "v1.bells.made",    ""};
    start();
    REQUIRE_EQ(ctl_run((const char *const[]){"create", "made", "1M", NULL}, NULL), 0);
    daemon_kill();

    int keeper = keeper_dial();
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct kept_v1 message;
        REQUIRE_EQ(read(keeper, &message, sizeof message), sizeof message);
        REQUIRE_EQ(message.version, 1);
        REQUIRE_EQ(message.verb, *names[i] ? 1 : 3);
        REQUIRE(strcmp(message.name, names[i]) == 0);
    }
    keeper_give(keeper, "v1.settings.made", settings_v1);
    keeper_give(keeper, "v1.settings.half-made", "[heap half-made]\n");
    keeper_give(keeper, "v2.segment.later", "from a later release");
    close(keeper);

    daemon_start("16M");
    REQUIRE_CONTAINS(varlink_call("io.shmheap.ListHeaps", "{}"), "'quota_bytes':123456");
    json_t *heaps = ctl_json("heaps");
    REQUIRE_EQ(json_array_size(heaps), 2);
    json_decref(heaps);
}
