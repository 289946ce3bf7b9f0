/* The settings, single-threaded connections, statistics and injected failures. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/debug/expect.h"

static void require_refusal(const char *value, const char *why)
{
    REQUIRE(setenv("SHMHEAP_DEBUG", value, 1) == 0);
    REQUIRE_REFUSED(shmheap_connect(NULL, NULL), EINVAL);
    REQUIRE_TEXT(shmheap_last_error(), "SHMHEAP_DEBUG has %s", why);
    REQUIRE_REFUSED(shmheap_private(MIB, NULL), EINVAL);
}

TEST(a_bad_value_is_refused_with_its_cause)
{
    daemon_start("4M");
    require_refusal("guard,y\033s",
                    "the unknown option \"y?s\"; set it to 1, or to a list of abort, continue, "
                    "depth, redzone, guard, quarantine, protect, leaks, stats, fail_at, "
                    "fail_after, fail_percent, seed");
    require_refusal("depth=65", "\"depth=65\", but depth takes a number from 0 to 64");
    require_refusal("depth", "\"depth\", but depth takes a number from 0 to 64");
    require_refusal("depth=", "\"depth=\", but depth takes a number from 0 to 64");
    require_refusal("fail_at=-1", "\"fail_at=-1\", but fail_at takes a number");
    require_refusal("fail_at=1K", "\"fail_at=1K\", but fail_at takes a number");
    require_refusal("seed=99999999999999999999",
                    "\"seed=99999999999999999999\", but seed takes a number");
    require_refusal("guard=on", "\"guard=on\", but guard takes 0 or 1");
    require_refusal("redzone=2M", "\"redzone=2M\", but redzone takes a size from 0 to 1M");
    require_refusal(
        "continue depth=4 redzone=64 quarantine=1M leaks=0 stats",
        "an overlong option, \"continue depth=4 red...\"; separate options with commas");
    WAIT_FOR(ctl_stat("clients") == 0);
}

TEST(an_empty_value_or_0_leaves_it_off_and_1_switches_it_on)
{
    static const char *const values[] = {"", "0", "1"};
    struct shmheap_debug_stats stats = {.size = sizeof(stats)};

    daemon_start("4M");
    for (int i = 0; i < 3; i++) {
        REQUIRE(setenv("SHMHEAP_DEBUG", values[i], 1) == 0);

        shmheap *heap = client_connect();

        REQUIRE_EQ(shmheap_debug_stat(heap, &stats), i < 2 ? -ENOTSUP : 0);
        REQUIRE_ERROR(shmheap_debug_stat(heap, NULL), i < 2 ? ENOTSUP : EINVAL);
        shmheap_close(heap);
    }
}

FRAME static void inner(shmheap *heap)
{
    make(heap, 10);
}

FRAME static void outer(shmheap *heap)
{
    inner(heap);
    shmheap_close(heap);
}

TEST(the_depth_of_stacks_can_be_set)
{
#define LEAK "shmheap: leak at close of 10 bytes in 1 block\n  10 bytes in 1 block allocated at:\n"
    outer(debug_start("depth=3"));
    REQUIRE_REPORT(LEAK "    #0 make\n    #1 inner\n    #2 outer\n");
    outer(debug_connect("depth=0"));
    REQUIRE_REPORT(LEAK "    no stack was recorded\n");
    outer(debug_connect("depth=64"));
    REQUIRE_CONTAINS(reports_take(), "    #5 ");
}

FRAME static shmheap *connect_alone(void)
{
    debug_prepare("");
    return shmheap_connect(NULL, &(struct shmheap_connect_opts){
                                     .size = sizeof(struct shmheap_connect_opts),
                                     .flags = SHMHEAP_CONNECT_SINGLE_THREADED,
                                 });
}

static void use(void *heap)
{
    drop(heap, make(heap, 10));
}

static void *use_in_thread(void *heap)
{
    use(heap);
    return NULL;
}

TEST(a_second_thread_on_a_single_threaded_connection_is_reported_with_both_stacks)
{
    daemon_start("4M");

    shmheap *heap = connect_alone();

    use(heap);
    child_run(use, heap);
    REQUIRE_NO_REPORT();
    thread_join(thread_start(use_in_thread, heap));
    REQUIRE_REPORT("shmheap: a single-threaded connection was used by a second thread\n" BY(
        "first used", "connect_alone") "  then used by process A, thread B:\n    #0 make\n");
}

TEST(statistics_separate_requested_overhead_and_resident_bytes)
{
    shmheap *heap = debug_start("stats,leaks=0");
    size_t page = (size_t)getpagesize();

    drop(heap, make(heap, 40));
    make(heap, 100);
    poke(make(heap, MIB));

    struct shmheap_debug_stats stats = debug_stats(heap);

    REQUIRE_EQ(stats.requested_bytes + stats.overhead_bytes + stats.quarantined_bytes,
               ctl_stat("used_bytes"));
    /* Of the large block, the page that was written and that of the red zone. */
    REQUIRE_EQ(stats.resident_bytes, 128 + page + 4096);
    shmheap_close(heap);
    REQUIRE_REPORT("shmheap: statistics at close\n"
                   "  allocations  3, of which 0 were made to fail\n"
                   "  requested    1048676 bytes in 2 blocks\n"
                   "  overhead     4124 bytes\n"
                   "  resident     %zu bytes\n"
                   "  quarantined  64 bytes in 1 block\n",
                   128 + page + 4096);
}

/* A bit for each of 64 allocations, set if it failed. */
static uint64_t failures_with(const char *options)
{
    shmheap *heap = debug_connect(options);
    uint64_t failures = 0;

    for (int i = 0; i < 64; i++) {
        void *block = shmheap_alloc(heap, 10);

        REQUIRE(block || errno == ENOMEM);
        failures |= (uint64_t)!block << i;
        drop(heap, block);
    }
    REQUIRE_EQ(debug_stats(heap).injected_failures, __builtin_popcountll(failures));
    shmheap_close(heap);
    return failures;
}

TEST(allocations_fail_where_they_are_asked_to)
{
    daemon_start("4M");
    REQUIRE_EQ(failures_with(""), 0);
    REQUIRE_EQ(failures_with("fail_at=3"), 4);
    REQUIRE_EQ(failures_with("fail_after=4"), ~UINT64_C(15));
    REQUIRE_EQ(failures_with("fail_percent=100"), UINT64_MAX);

    uint64_t half = failures_with("fail_percent=50,seed=7");

    REQUIRE_LE(abs(__builtin_popcountll(half) - 32), 16);
    REQUIRE_EQ(failures_with("fail_percent=50,seed=7"), half);
    REQUIRE(failures_with("fail_percent=50,seed=8") != half);
}

TEST(every_kind_of_allocation_can_be_made_to_fail)
{
    shmheap *heap = debug_start("fail_after=1");
    shmheap_arena *arena = shmheap_arena_open(heap, NULL, NULL);
    struct shmheap_pool_opts opts = {.size = sizeof(opts), .object_size = 8, .initial_count = 8};
    shmheap_pool *pool = shmheap_pool_open(heap, NULL, &opts);
    void *block = pattern_alloc(heap, 100, 1);

    REQUIRE_REFUSED(shmheap_calloc(heap, 1, 1), ENOMEM);
    REQUIRE_TEXT(shmheap_last_error(), "allocation 2 failed because SHMHEAP_DEBUG asks for that");
    REQUIRE_REFUSED(shmheap_aligned_alloc(heap, 64, 1), ENOMEM);
    REQUIRE_REFUSED(shmheap_arena_alloc(arena, 1), ENOMEM);
    REQUIRE_REFUSED(shmheap_pool_get(pool), ENOMEM);
    REQUIRE_REFUSED(shmheap_realloc(heap, block, 200), ENOMEM);
    pattern_free(heap, shmheap_realloc(heap, block, 50), 50, 1);
    shmheap_pool_close(pool);
    shmheap_arena_close(arena);
    REQUIRE_NO_REPORT();
}

TEST(blocks_past_the_room_for_notes_work_unchecked_with_one_warning)
{
    daemon_start("1M");

    shmheap *heap = debug_connect("depth=0,protect=0");
    struct fill fill = fill_heap(heap, 16);
    struct shmheap_debug_stats stats = debug_stats(heap);

    REQUIRE_GE(stats.blocks, 9000);
    REQUIRE_EQ(stats.blocks + stats.unchecked_blocks, fill.count);
    fill_free(heap, fill);
    shmheap_close(heap);
    REQUIRE_REPORT("shmheap: the heap has no room for more debug notes, so some blocks go "
                   "unchecked; use a larger heap\n");
    require_usage(USAGE_EMPTY);
}

static void drop_inherited_twice(void *context)
{
    void **heap_and_block = context;

    drop(heap_and_block[0], heap_and_block[1]);
    REQUIRE_ERROR(misdrop(heap_and_block[0], heap_and_block[1]), EINVAL);
}

TEST(a_private_heap_is_debugged_across_a_reset_and_a_fork)
{
    debug_prepare("");

    shmheap *heap = shmheap_private(16 * MIB, NULL);

    make(heap, 10);
    drop(heap, make(heap, MIB));
    REQUIRE_EQ(shmheap_reset(heap), 0);

    char *block = memset(make(heap, 2 * MIB - 16), 1, 2 * MIB - 16);

    child_run(drop_inherited_twice, (void *[]){heap, block});
    REQUIRE_REPORT("shmheap: double free of %p, a block of 2097136 bytes\n" BY("allocated", "make")
                       BY_OTHER("freed", "drop") BY_OTHER("freed again", "misdrop"),
                   block);
    drop(heap, block);
    REQUIRE_EQ(shmheap_check(heap), 0);
    shmheap_close(heap);
    REQUIRE_NO_REPORT();
}

TEST(a_client_s_own_usage_leaves_out_its_quarantine)
{
    struct shmheap_stats stats = {.size = sizeof(stats)};

    debug_prepare("");

    shmheap *heap = shmheap_private(MIB, NULL);

    drop(heap, make(heap, 100));
    REQUIRE_EQ(debug_stats(heap).quarantined_blocks, 1);
    REQUIRE_EQ(shmheap_stat(heap, &stats), 0);
    REQUIRE(stats.used_blocks == 0 && stats.used_bytes == 0 && stats.free_bytes == MIB);
    shmheap_close(heap);
}

TEST(a_heap_in_a_buffer_says_once_that_it_is_not_checked)
{
    debug_prepare("");
    for (int i = 0; i < 2; i++) {
        shmheap *heap = shmheap_format(shared_new(MIB), MIB, NULL);

        drop(heap, make(heap, 100));
        shmheap_close(heap);
    }
    REQUIRE_REPORT("shmheap: SHMHEAP_DEBUG does not check a heap in a buffer; use "
                   "shmheap_private() to debug\n");
}
