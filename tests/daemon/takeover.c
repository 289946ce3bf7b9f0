/* A heap and its clients across the death of the daemon. */
#include <string.h>

#include "tests/harness/harness.h"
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
