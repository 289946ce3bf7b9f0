/* shmheapctl compact, and compaction in the background. */
#include <stdio.h>
#include <stdlib.h>

#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

enum {
    NAMES = 10000,
    KEPT_ONE_IN = 10,
    SIZE = 1000,
    PAYLOAD = NAMES * SIZE,
};

static void daemon_start_with_keys(const char *keys)
{
    char text[256];

    snprintf(text, sizeof(text), "[heap default]\nsize = 32M\ncheck_interval = 1\n%s\n", keys);
    file_write("conf", text);
    daemon_start_with((const char *const[]){"--config", "conf", NULL});
}

static const char *name_of(uint64_t number)
{
    static char name[32];

    snprintf(name, sizeof(name), "block-%ju", (uintmax_t)number);
    return name;
}

static shmheap *thin_out(void)
{
    shmheap *heap = client_connect();

    for (uint64_t i = 0; i < NAMES; i++) {
        void *block = pattern_alloc(heap, SIZE, i);

        REQUIRE_EQ(shmheap_publish(heap, name_of(i), block, SIZE), 0);
        REQUIRE_EQ(shmheap_free(heap, block), 0);
    }
    for (uint64_t i = 0; i < NAMES; i++)
        if (i % KEPT_ONE_IN != 0)
            REQUIRE_EQ(shmheap_unpublish(heap, name_of(i)), 0);
    return heap;
}

static void verify_all(shmheap *heap)
{
    for (uint64_t i = 0; i < NAMES; i += KEPT_ONE_IN) {
        void *block = shmheap_lookup(heap, name_of(i), NULL);

        REQUIRE(block);
        pattern_free(heap, block, SIZE, i);
    }
}

static void read_for_ever(void *rounds)
{
    for (shmheap *heap = client_connect();; gate_open(rounds))
        verify_all(heap);
}

TEST(the_command_returns_when_the_memory_is_back_and_readers_notice_nothing)
{
    struct gate *rounds = shared_new(sizeof(*rounds));

    daemon_start_with_keys("compact = no");
    thin_out();

    pid_t reader = child_start(read_for_ever, rounds);

    gate_wait(rounds, 1);

    json_t *report = ctl_json("compact");

    gate_wait(rounds, rounds->count + 2);
    child_kill(reader);
    REQUIRE_GE(json_field(report, "moved_blocks"), NAMES / KEPT_ONE_IN / 2);
    REQUIRE_EQ(json_field(report, "moved_bytes"), json_field(report, "moved_blocks") * 1024);
    REQUIRE_GE(json_field(report, "resident_bytes_before"), PAYLOAD);
    REQUIRE_LE(json_field(report, "resident_bytes"), PAYLOAD / 4);
    REQUIRE_LE(ctl_stat("resident_bytes"), PAYLOAD / 4);
    require_usage((struct usage){NAMES / KEPT_ONE_IN * 1024, NAMES / KEPT_ONE_IN});
    json_decref(report);
}

TEST(the_command_says_what_it_did)
{
    char *output;

    daemon_start("1M");
    REQUIRE_EQ(ctl_run((const char *const[]){"compact", NULL}, &output), 0);
    REQUIRE_CONTAINS(output, "compacted heap \"default\": moved 0 blocks");
    free(output);
}

TEST(figures_are_exact_while_a_compaction_is_under_way)
{
    daemon_start_with_keys("compact = no");
    thin_out();

    int callers[] = {daemon_dial(), daemon_dial()};

    for (size_t i = 0; i < COUNT_OF(callers); i++)
        varlink_send(callers[i], "{\"method\":\"io.shmheap.Compact\"}");
    for (int i = 0; i < 50; i++)
        REQUIRE_CONTAINS(varlink_call("io.shmheap.GetStats", "{}"),
                         "'used_bytes':1024000,'used_blocks':1000,");
    for (size_t i = 0; i < COUNT_OF(callers); i++)
        REQUIRE_CONTAINS(varlink_receive_text(callers[i]), "'moved_blocks'");
}

TEST(a_heap_past_its_threshold_is_compacted_unasked)
{
    daemon_start_with_keys("compact_threshold = 2M");

    shmheap *heap = thin_out();

    WAIT_FOR(ctl_stat("resident_bytes") <= PAYLOAD / 4);
    verify_all(heap);
}

/* The second heap shows when the first has had every chance. */
TEST(a_heap_that_says_no_is_left_alone)
{
    daemon_start_with_keys("compact = no\n[heap clock]\nsize = 8M\ncheck_interval = 1");

    shmheap *heap = client_connect();
    shmheap *clock = shmheap_connect("clock", NULL);

    pattern_free(heap, pattern_alloc(heap, 10 * MIB, 1), 10 * MIB, 1);

    int fd = daemon_open_segment("clock");

    pattern_free(clock, pattern_alloc(clock, 4 * MIB, 1), 4 * MIB, 1);
    WAIT_FOR(file_resident_bytes(fd) < MIB);
    REQUIRE_GE(ctl_stat("resident_bytes"), 10 * MIB);
}

TEST(a_prefaulted_heap_is_packed_and_keeps_its_memory)
{
    daemon_start_with_keys("prefault = yes\ncompact = no");
    WAIT_FOR(ctl_stat("resident_bytes") >= 32 * MIB);

    shmheap *heap = thin_out();

    json_decref(ctl_json("compact"));
    REQUIRE_GE(ctl_stat("resident_bytes"), 32 * MIB);
    REQUIRE_GE(ctl_stat("largest_free_bytes"), 30 * MIB);
    verify_all(heap);
}

TEST(the_named_objects_of_a_pool_stay_where_they_are)
{
    static const size_t sizes[] = {100, 100 * KIB};

    daemon_start("8M");

    shmheap *heap = client_connect();
    void *below = shmheap_alloc(heap, MIB);
    void *objects[COUNT_OF(sizes)];

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct shmheap_pool_opts opts = {.size = sizeof(opts), .object_size = sizes[i]};

        objects[i] = shmheap_pool_get(shmheap_pool_open(heap, name_of(i), &opts));
        REQUIRE_EQ(shmheap_publish(heap, name_of(i), objects[i], sizes[i]), 0);
        REQUIRE_EQ(shmheap_free(heap, objects[i]), 0);
    }
    REQUIRE_EQ(shmheap_free(heap, below), 0);
    REQUIRE_CONTAINS(varlink_call("io.shmheap.Compact", "{}"), "'moved_blocks':0");
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        REQUIRE(shmheap_lookup(heap, name_of(i), NULL) == objects[i]);
    require_check_passes();
}
