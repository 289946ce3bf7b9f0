/* The reports of bad frees. */
#include <signal.h>
#include <stdlib.h>

#include "tests/debug/expect.h"

#define DOUBLE_FREE "shmheap: double free of %p, a block of 100 bytes\n"
#define INVALID_FREE "shmheap: invalid free of %p: "
#define NOT_HELD "the block is live, but this client does not hold it\n"
#define ALLOCATED BY("allocated", "make")

FRAME static void post(shmheap *heap, void *block)
{
    shmheap_channel *channel = shmheap_channel_open(heap, "mail", NULL);

    REQUIRE_EQ(shmheap_send(channel, block, 0, 0), 0);
    shmheap_channel_close(channel);
}

FRAME static void *collect(shmheap *heap)
{
    shmheap_channel *channel = shmheap_channel_open(heap, "mail", NULL);
    void *block = shmheap_recv(channel, NULL, 0);

    REQUIRE(block);
    shmheap_channel_close(channel);
    return block;
}

static void collect_and_drop(void *heap)
{
    drop(heap, collect(heap));
}

static void collect_and_drop_twice(void *heap)
{
    void *block = collect(heap);

    drop(heap, block);
    REQUIRE_ERROR(misdrop(heap, block), EINVAL);
}

TEST(a_double_free_shows_three_stacks)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 100);

    drop(heap, block);
    REQUIRE(make(heap, 100) != block);
    REQUIRE_ERROR(misdrop(heap, block), EINVAL);
    REQUIRE_REPORT(DOUBLE_FREE ALLOCATED BY("freed", "drop") BY("freed again", "misdrop"), block);
    REQUIRE_EQ(debug_stats(heap).reports, 1);
}

TEST(a_double_free_is_known_after_the_block_has_left_quarantine)
{
    shmheap *heap = debug_start("quarantine=0");
    char *block = make(heap, 100);

    drop(heap, block);
    require_usage(USAGE_EMPTY);
    REQUIRE_ERROR(misdrop(heap, block), EINVAL);
    REQUIRE_REPORT(DOUBLE_FREE ALLOCATED BY("freed", "drop") BY("freed again", "misdrop"), block);
}

TEST(a_double_free_shows_an_allocation_in_another_process)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 100);

    post(heap, block);
    child_run(collect_and_drop_twice, heap);
    REQUIRE_REPORT(
        DOUBLE_FREE ALLOCATED BY_OTHER("freed", "drop") BY_OTHER("freed again", "misdrop"), block);
}

TEST(a_double_free_shows_a_first_free_in_a_process_that_is_gone)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 100);

    post(heap, block);
    child_run(collect_and_drop, heap);
    wait_for_usage(USAGE_EMPTY);
    REQUIRE_ERROR(misdrop(heap, block), EINVAL);
    REQUIRE_REPORT(DOUBLE_FREE ALLOCATED BY("sent", "post") BY_OTHER("freed", "drop")
                       BY("freed again", "misdrop"),
                   block);
}

TEST(a_double_free_of_an_ordinary_clients_block_shows_where_it_was_received)
{
    shmheap *heap = debug_start("");
    shmheap *ordinary = client_connect();

    post(ordinary, make(ordinary, 128));

    char *block = collect(heap);

    drop(heap, block);
    REQUIRE_ERROR(misdrop(heap, block), EINVAL);
    REQUIRE_REPORT("shmheap: double free of %p, a block of 128 bytes\n"
                   "  its allocation was not recorded\n" BY("received", "collect")
                       BY("freed", "drop") BY("freed again", "misdrop"),
                   block);
}

TEST(a_double_free_of_a_block_that_a_name_keeps_alive_is_reported)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 100);

    REQUIRE_EQ(shmheap_publish(heap, "kept", block, 100), 0);
    drop(heap, block);
    REQUIRE_ERROR(misdrop(heap, block), EPERM);
    REQUIRE_REPORT(DOUBLE_FREE ALLOCATED BY("freed", "drop") BY("freed again", "misdrop"), block);
}

FRAME static char *regrow(shmheap *heap, char *block)
{
    return shmheap_realloc(heap, block, 101);
}

TEST(a_resized_block_moves_and_its_old_address_counts_as_freed)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 100);

    REQUIRE(regrow(heap, block) != block);
    REQUIRE_REFUSED(regrow(heap, block), EINVAL);
    REQUIRE_REPORT(DOUBLE_FREE ALLOCATED BY("freed", "regrow") BY("freed again", "regrow"), block);
}

TEST(a_free_after_a_send_shows_the_send)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 100);

    post(heap, block);
    REQUIRE_ERROR(misdrop(heap, block), EPERM);
    REQUIRE_REPORT(INVALID_FREE NOT_HELD
                   "  it is %p, a block of 100 bytes\n" ALLOCATED BY("sent", "post")
                       BY("wrongly freed", "misdrop"),
                   block, block);
}

static void misdrop_inherited(void *context)
{
    void **heap_and_block = context;

    REQUIRE_ERROR(misdrop(heap_and_block[0], heap_and_block[1]), EPERM);
}

TEST(a_free_of_another_process_s_block_shows_its_allocation)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 100);

    child_run(misdrop_inherited, (void *[]){heap, block});
    REQUIRE_REPORT(INVALID_FREE NOT_HELD "  it is %p, a block of 100 bytes\n" ALLOCATED BY_OTHER(
                       "wrongly freed", "misdrop"),
                   block, block);
}

TEST(a_free_inside_a_block_names_that_block)
{
    shmheap *heap = debug_start("");

    make(heap, 100);

    char *block = make(heap, 100);

    make(heap, 100);
    REQUIRE_ERROR(misdrop(heap, block + 96), EINVAL);
    REQUIRE_REPORT(INVALID_FREE "the pointer is not the start of a block\n"
                                "  it is 96 bytes inside %p, a block of 100 bytes\n" ALLOCATED BY(
                                    "wrongly freed", "misdrop"),
                   block + 96, block);
}

TEST(a_free_in_empty_space_names_the_nearest_block)
{
    shmheap *heap = debug_start("");
    char *first = make(heap, 100000);
    char *block = make(heap, 100000);

    REQUIRE(first < block);
    REQUIRE_ERROR(misdrop(heap, block + 200000), EINVAL);
    REQUIRE_REPORT(
        INVALID_FREE
        "no block starts at the pointer; it may have been freed already\n"
        "  it is 100000 bytes past the end of %p, a block of 100000 bytes\n" ALLOCATED BY(
            "wrongly freed", "misdrop"),
        block + 200000, block);
}

TEST(a_free_of_other_memory_is_reported)
{
    shmheap *heap = debug_start("");
    static char other[16];

    REQUIRE_ERROR(misdrop(heap, other), EINVAL);
    REQUIRE_REPORT(INVALID_FREE "the pointer is outside this heap\n" BY("wrongly freed", "misdrop"),
                   other);
}

FRAME static void drop_sized(shmheap *heap, void *block, size_t size, size_t alignment)
{
    REQUIRE_EQ(shmheap_free_sized(heap, block, size, alignment), 0);
}

TEST(a_sized_free_checks_the_size)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 100);

    drop_sized(heap, block, 99, 0);
    REQUIRE_REPORT("shmheap: wrong size in a free of %p, a block of 100 bytes: 99 was "
                   "given\n" ALLOCATED BY("freed", "drop_sized"),
                   block);
}

TEST(a_sized_free_checks_the_alignment)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 100);

    drop_sized(heap, block, 100, 64);
    REQUIRE_REPORT("shmheap: wrong alignment in a free of %p, a block of 100 bytes: 64 was given, "
                   "not 16\n" ALLOCATED BY("freed", "drop_sized"),
                   block);
}

TEST(a_sized_free_that_is_right_is_silent_in_either_mode)
{
    shmheap *heap = debug_start("quarantine=0");
    shmheap *ordinary = client_connect();

    drop_sized(heap, NULL, 5, 0);
    drop_sized(heap, make(heap, 0), 0, 8);
    drop_sized(heap, shmheap_aligned_alloc(heap, 256, 100), 100, 256);
    drop_sized(heap, regrow(heap, make(heap, 100)), 101, 16);
    drop_sized(ordinary, make(ordinary, 100), 100, 0);
    post(ordinary, make(ordinary, 100));
    drop_sized(heap, collect(heap), 100, 16);
    post(heap, make(heap, 100));
    drop_sized(heap, collect(heap), 100, 16);
    REQUIRE_NO_REPORT();
    require_usage(USAGE_EMPTY);
}

static void free_twice_by_default(void *block)
{
    REQUIRE(setenv("SHMHEAP_DEBUG", "depth=1", 1) == 0);

    shmheap *heap = client_connect();

    drop(heap, *(void **)block = make(heap, 100));
    misdrop(heap, *(void **)block);
}

TEST(a_misuse_aborts_by_default_and_the_heap_recovers)
{
    void **block = shared_new(sizeof(*block));

    shmheap_close(debug_start(""));
    require_death(SIGABRT, free_twice_by_default, block);
    REQUIRE_REPORT(DOUBLE_FREE ALLOCATED BY("freed", "drop") BY("freed again", "misdrop"), *block);
    wait_for_usage(USAGE_EMPTY);
}
