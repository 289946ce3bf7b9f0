/* Tuned layouts, as clients meet them. The heaps are small, so a slab has 16 KiB. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#include "common/segment.h"
#include "lib/heap.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

static shmheap *heap;

static void start(void)
{
    daemon_start_with((const char *const[]){"--config", "conf", NULL});
}

static void start_with_keys(const char *keys)
{
    char text[512];

    snprintf(text, sizeof(text), "[heap default]\nsize = 8M\ncompact = no\n%s\n", keys);
    file_write("conf", text);
    start();
    heap = client_connect();
}

static uint64_t class_stat(uint64_t block_size, const char *field)
{
    json_t *stats = ctl_json("stats");
    const json_t *class;
    uint64_t value = 0;
    size_t index;

    json_array_foreach (json_object_get(stats, "classes"), index, class) {
        if (json_field(class, "block_size") == block_size)
            value = json_field(class, field);
    }
    json_decref(stats);
    return value;
}

static size_t granted(size_t size)
{
    void *block = shmheap_alloc(heap, size);

    REQUIRE(block);
    return shmheap_usable_size(heap, block);
}

static void require_granted(unsigned count, size_t size, size_t usable)
{
    while (count-- > 0)
        REQUIRE_EQ(granted(size), usable);
}

TEST(a_request_rounds_up_to_a_declared_class_and_past_them_to_a_standard_one)
{
    start_with_keys("classes = 1040, 48..144 step 48");
    REQUIRE_EQ(granted(0), 48);
    REQUIRE_EQ(granted(49), 96);
    REQUIRE_EQ(granted(144), 144);
    REQUIRE_EQ(granted(145), 1040);
    REQUIRE_EQ(granted(1041), 1280);
    REQUIRE_EQ(granted(5000), 8192);
    REQUIRE_EQ((uintptr_t)shmheap_aligned_alloc(heap, 64, 48) % 64, 0);
    REQUIRE_EQ(ctl_stat("fallbacks"), 0);
    require_check_passes();
}

TEST(a_small_heap_takes_larger_slabs_for_a_large_class)
{
    start_with_keys("classes = 9008 reserve 7\nstrict = yes");
    REQUIRE_EQ(ctl_stat("reserved_bytes"), 64 * KIB);
    REQUIRE_EQ(fill_heap(heap, 9000).count, 7);
}

TEST(the_count_changes_at_each_pivot_by_the_rule)
{
    static const struct {
        const char *rule;
        uint64_t counts[4];
    } cases[] = {
        {"flat", {64, 64, 64, 64}},  {"linear", {64, 64, 128, 192}}, {"double", {64, 64, 128, 256}},
        {"halve", {64, 64, 32, 16}}, {"150%", {64, 64, 96, 144}},
    };
    char settings[256];

    daemon_start("1M");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        snprintf(settings, sizeof(settings),
                 "'classes':'512,1K,2K,4K','pivots':'1040,4K','reserve':'64','reserve_growth':'%s'",
                 cases[i].rule);
        daemon_renew_heap_with("8M", settings);
        for (size_t j = 0; j < COUNT_OF(cases[i].counts); j++)
            REQUIRE_EQ(class_stat(512 << j, "reserved_blocks"), cases[i].counts[j]);
    }
}

TEST(a_reserve_without_classes_is_for_the_standard_ones)
{
    start_with_keys("reserve = 1");
    REQUIRE_EQ(class_stat(16, "reserved_blocks"), 1024);
    REQUIRE_EQ(class_stat(4096, "reserved_blocks"), 4);
}

TEST(an_exhausted_class_falls_to_the_next_larger_and_only_then_grows)
{
    char *output;

    start_with_keys("classes = 1K, 2K, 4K\nreserve = 16");
    require_granted(16, 1000, 1024);
    REQUIRE_EQ(ctl_stat("fallbacks"), 0);
    require_granted(16, 1000, 2048);
    require_granted(16, 1000, 4096);
    REQUIRE_EQ(ctl_stat("high_water_bytes"), ctl_stat("reserved_bytes"));
    require_granted(1, 4000, 4096);
    require_granted(40, 1000, 1024);
    REQUIRE_EQ(ctl_stat("fallbacks"), 32);
    REQUIRE_EQ(class_stat(1024, "fallbacks"), 32);
    REQUIRE_EQ(class_stat(2048, "fallbacks"), 0);
    require_usage((struct usage){(56 + 2 * 16 + 4 * 17) * KIB, 89});

    REQUIRE_EQ(ctl_run((const char *const[]){"stats", NULL}, &output), 0);
    REQUIRE_CONTAINS(output, "32  requests that got a block of a larger class");
    REQUIRE_CONTAINS(output, "RESERVED  FALLBACKS");
    free(output);
    REQUIRE_EQ(ctl_run((const char *const[]){"metrics", NULL}, &output), 0);
    REQUIRE_CONTAINS(output, "class_fallbacks_total{heap=\"default\",block_size=\"1024\"} 32\n");
    free(output);
}

TEST(a_class_that_reserves_nothing_grows_and_leaves_the_reserve_alone)
{
    start_with_keys("classes = 1K, 2K reserve 8");
    require_granted(40, 1000, 1024);
    REQUIRE_EQ(class_stat(2048, "free_blocks"), 8);
}

TEST(a_fallback_does_not_take_a_client_past_its_quota)
{
    start_with_keys("classes = 1K, 4K\nreserve = 1\nquota = 18K");
    require_granted(18, 1000, 1024);
    REQUIRE_REFUSED(shmheap_alloc(heap, 1000), EDQUOT);
}

TEST(a_strict_heap_fails_rather_than_grow)
{
    start_with_keys("classes = 1K, 2K\nreserve = 16\nstrict = yes");
    REQUIRE_EQ(ctl_stat("largest_free_bytes"), 2048);
    REQUIRE_REFUSED(shmheap_alloc(heap, 2049), ENOMEM);
    REQUIRE_REFUSED(shmheap_alloc(heap, MIB), ENOMEM);

    struct fill fill = fill_heap(heap, 1000);

    REQUIRE_CONTAINS(shmheap_last_error(), "the heap is strict");
    REQUIRE_EQ(fill.count, 32);
    REQUIRE_EQ(ctl_stat("fallbacks"), 16);
    REQUIRE_EQ(ctl_stat("largest_free_bytes"), 0);
    REQUIRE_EQ(ctl_stat("high_water_bytes"), 48 * KIB);
    fill_free(heap, fill);
    REQUIRE_EQ(fill_heap(heap, 2000).count, 16);
    REQUIRE_EQ(fill_heap(heap, 1000).count, 16);
}

TEST(a_strict_heap_still_has_names_and_pools)
{
    struct shmheap_pool_opts opts = {.size = sizeof(opts), .object_size = MIB};

    start_with_keys("classes = 1K reserve 16\nstrict = yes");
    REQUIRE_EQ(shmheap_publish(heap, "name", shmheap_alloc(heap, 10), 10), 0);
    REQUIRE(shmheap_pool_get(shmheap_pool_open(heap, "frames", &opts)));
    require_check_passes();
}

static long page_faults(void)
{
    struct rusage usage;

    REQUIRE_EQ(getrusage(RUSAGE_THREAD, &usage), 0);
    return usage.ru_minflt;
}

TEST(a_strict_heaps_blocks_are_mapped_before_their_first_use)
{
    start_with_keys("classes = 4K reserve 1024\nstrict = yes");

    long before = page_faults();

    REQUIRE_EQ(fill_heap(heap, 4096).count, 1024);
    REQUIRE_LE(page_faults() - before, 512);
}

static void take_one_and_park(void *ready)
{
    REQUIRE(shmheap_alloc(heap, 1000));
    gate_open(ready);
    child_park();
}

TEST(a_stopped_client_keeps_only_its_blocks_of_the_reserve_and_a_dead_one_nothing)
{
    struct gate *ready = shared_new(sizeof(*ready));

    start_with_keys("classes = 1K reserve 32\nstrict = yes");

    pid_t child = child_start(take_one_and_park, ready);

    gate_wait(ready, 1);
    child_stop(child);

    struct fill fill = fill_heap(heap, 1000);

    REQUIRE_EQ(fill.count, 31);
    fill_free(heap, fill);
    child_kill(child);
    wait_for_usage(USAGE_EMPTY);
    REQUIRE_EQ(fill_heap(heap, 1000).count, 32);
}

TEST(the_reserve_is_resident_and_outlasts_want_compaction_and_the_daemon)
{
    start_with_keys("classes = 1K reserve 4096");
    REQUIRE_GE(ctl_stat("resident_bytes"), 4 * MIB);
    REQUIRE_CONTAINS(varlink_call("io.shmheap.GetStats", "{}"), "'fragmentation':0.0,");
    fill_free(heap, fill_heap(heap, 1000));
    REQUIRE_EQ(largest_block(heap, 8 * MIB), 4 * MIB);
    shmheap_close(heap);
    daemon_kill();
    start();
    json_decref(ctl_json("compact"));
    REQUIRE_EQ(class_stat(1024, "free_blocks"), 4096);
    REQUIRE_GE(ctl_stat("resident_bytes"), 4 * MIB);
    REQUIRE_LE(ctl_stat("resident_bytes"), 5 * MIB);
    require_usage(USAGE_EMPTY);
}

TEST(compaction_moves_a_named_block_into_the_reserve_and_never_within_it)
{
    void *blocks[48];

    start_with_keys("classes = 1K reserve 32");
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = pattern_alloc(heap, 1000, i);
    REQUIRE_EQ(shmheap_publish(heap, "inside", blocks[31], 1000), 0);
    REQUIRE_EQ(shmheap_publish(heap, "outside", blocks[47], 1000), 0);
    shmheap_close(heap);
    REQUIRE_CONTAINS(varlink_call("io.shmheap.Compact", "{}"), "'moved_blocks':1,");
    REQUIRE_EQ(class_stat(1024, "slabs"), 2);
    REQUIRE_PATTERN(shmheap_lookup(client_connect(), "outside", NULL), 1000, 47);
}

TEST(the_check_finds_a_reserved_slab_that_has_changed_class)
{
    struct heap view;
    struct host host;
    size_t size;

    start_with_keys("classes = 1K, 2K\nreserve = 1");
    segment_host(&host, -1);

    void *segment = daemon_map_segment("default", &size);

    REQUIRE_EQ(heap_open(&view, segment, size, &host), CAUSE_NONE);
    child_stop(daemon_pid());
    view.spaces[SPACE_BLOCKS].pages[0] = slab_word(0, 1);
    child_continue(daemon_pid());
    REQUIRE_CONTAINS(varlink_call("io.shmheap.Check", "{}"), "'kind':'reserve'");
    WAIT_FOR(strstr(varlink_call("io.shmheap.Check", "{}"), "'kind':'fenced'"));
}

TEST(without_coalescing_empty_slabs_keep_their_class)
{
    start_with_keys("coalesce = no");
    fill_free(heap, fill_heap(heap, 1000));
    json_decref(ctl_json("compact"));
    REQUIRE_LE(ctl_stat("resident_bytes"), MIB);
    REQUIRE_EQ(ctl_stat("largest_free_bytes"), 1024);
    REQUIRE_REFUSED(shmheap_alloc(heap, 2000), ENOMEM);
    REQUIRE_EQ(fill_heap(heap, 1000).count, 8192);
    require_check_passes();
}

TEST(a_remainder_below_min_split_goes_with_the_block)
{
    start_with_keys("min_split = 16K\nquota = 1M");

    void *block = shmheap_alloc(heap, 100 * KIB);

    REQUIRE_EQ(granted(20 * KIB), 20 * KIB);
    REQUIRE(shmheap_realloc(heap, block, 88 * KIB) == block);
    REQUIRE_EQ(shmheap_usable_size(heap, block), 100 * KIB);
    REQUIRE_EQ(shmheap_free(heap, block), 0);

    REQUIRE(shmheap_alloc(heap, 88 * KIB) == block);
    REQUIRE_EQ(shmheap_usable_size(heap, block), 100 * KIB);
    REQUIRE_EQ(shmheap_free(heap, block), 0);

    REQUIRE(shmheap_alloc(heap, 84 * KIB) == block);
    REQUIRE_EQ(shmheap_usable_size(heap, block), 84 * KIB);
    REQUIRE_EQ(shmheap_free(heap, block), 0);

    REQUIRE_EQ(granted(MIB - 108 * KIB), MIB - 108 * KIB);
    REQUIRE_EQ(granted(88 * KIB), 88 * KIB);
    require_usage((struct usage){MIB, 3});
}
