/* Sizes, alignment, calloc and realloc. */
#include <string.h>

#include "tests/harness/harness.h"

static bool is_aligned(const void *block, size_t alignment)
{
    return (uintptr_t)block % alignment == 0;
}

static bool is_zero(const char *block, size_t size)
{
    return block && (size == 0 || (block[0] == 0 && memcmp(block, block + 1, size - 1) == 0));
}

/* Two blocks at once, each written to its full usable size, show that neither reaches the other. */
static void require_size_works(shmheap *heap, size_t size)
{
    void *blocks[2];
    size_t usable[2];

    test_context("size %zu", size);
    for (size_t i = 0; i < 2; i++) {
        blocks[i] = shmheap_alloc(heap, size);
        REQUIRE(blocks[i] && is_aligned(blocks[i], 16));
        usable[i] = shmheap_usable_size(heap, blocks[i]);
        REQUIRE_GE(usable[i], size);
        pattern_fill(blocks[i], usable[i], i);
    }
    for (size_t i = 0; i < 2; i++)
        pattern_free(heap, blocks[i], usable[i], i);
}

TEST(every_size_gives_an_aligned_block_that_is_large_enough)
{
    daemon_start("64M");
    shmheap *heap = client_connect();

    for (size_t size = 0; size < 4 * KIB; size++)
        require_size_works(heap, size);
    for (size_t power = 4 * KIB; power <= MIB; power *= 2) {
        for (size_t size = power; size < 2 * power; size += power / 8) {
            require_size_works(heap, size);
            require_size_works(heap, size + 1);
        }
    }
    require_usage(USAGE_EMPTY);
}

TEST(size_zero_gives_distinct_blocks_that_can_be_freed)
{
    daemon_start("1M");
    shmheap *heap = client_connect();
    void *first = shmheap_alloc(heap, 0);
    void *second = shmheap_calloc(heap, 0, SIZE_MAX);
    void *third = shmheap_aligned_alloc(heap, 64, 0);

    REQUIRE(first && second && third);
    REQUIRE(first != second && second != third && third != first);
    REQUIRE_EQ(ctl_stat("used_blocks"), 3);
    REQUIRE_EQ(shmheap_free(heap, first), 0);
    REQUIRE_EQ(shmheap_free(heap, second), 0);
    REQUIRE_EQ(shmheap_free(heap, third), 0);
    REQUIRE_EQ(shmheap_free(heap, NULL), 0);
    require_usage(USAGE_EMPTY);
}

TEST(every_alignment_up_to_2_mib_is_honoured)
{
    static const size_t sizes[] = {0, 1, 48, 1000, 5000, 100000, 3 * MIB + 1};

    daemon_start("64M");
    shmheap *heap = client_connect();

    for (size_t alignment = 1; alignment <= SHMHEAP_ALIGNMENT_MAX; alignment *= 2) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            size_t written = sizes[i] < 64 * KIB ? sizes[i] : 64 * KIB;
            void *blocks[3];

            test_context("alignment %zu, size %zu", alignment, sizes[i]);
            for (size_t j = 0; j < COUNT_OF(blocks); j++) {
                blocks[j] = shmheap_aligned_alloc(heap, alignment, sizes[i]);
                REQUIRE(blocks[j] && is_aligned(blocks[j], alignment) && is_aligned(blocks[j], 16));
                REQUIRE_GE(shmheap_usable_size(heap, blocks[j]), sizes[i]);
                pattern_fill(blocks[j], written, j);
            }
            for (size_t j = 0; j < COUNT_OF(blocks); j++)
                pattern_free(heap, blocks[j], written, j);
        }
    }
    require_usage(USAGE_EMPTY);
}

TEST(an_aligned_block_is_aligned_in_every_mapping)
{
    daemon_start("16M");
    shmheap *heap = client_connect();
    shmheap_ref ref = shmheap_share(heap, shmheap_aligned_alloc(heap, SHMHEAP_ALIGNMENT_MAX, 1));

    for (int i = 0; i < 4; i++) {
        void *block = shmheap_acquire(client_connect(), ref);

        REQUIRE(block && is_aligned(block, SHMHEAP_ALIGNMENT_MAX));
    }
}

TEST(calloc_zeroes_memory_that_was_used_before)
{
    static const size_t sizes[] = {1, 16, 100, 5000, 70000, MIB + 1, 16 * MIB + 1};

    daemon_start("20M");
    shmheap *heap = client_connect();
    size_t whole = largest_block(heap, 20 * MIB);
    pattern_free(heap, pattern_alloc(heap, whole, 1), whole, 1);

    for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
        size_t size = sizes[i / 2];
        char *block = shmheap_calloc(heap, size, 1);

        test_context("size %zu", size);
        REQUIRE(is_zero(block, size));
        memset(block, 0xff, size);
        REQUIRE_EQ(shmheap_free(heap, block), 0);
    }
}

TEST(realloc_keeps_the_contents_between_any_two_sizes)
{
    static const size_t sizes[] = {0, 1, 16, 17, 1000, 5000, 70000, 300000, 3 * MIB};

    daemon_start("16M");
    shmheap *heap = client_connect();

    for (size_t i = 0; i < COUNT_OF(sizes) * COUNT_OF(sizes); i++) {
        size_t from = sizes[i / COUNT_OF(sizes)];
        size_t to = sizes[i % COUNT_OF(sizes)];

        test_context("realloc from %zu to %zu", from, to);
        void *block = pattern_alloc(heap, from, i);
        void *neighbour = pattern_alloc(heap, from, ~i);
        block = shmheap_realloc(heap, block, to);
        REQUIRE_PATTERN(block, from < to ? from : to, i);
        REQUIRE_GE(shmheap_usable_size(heap, block), to);
        pattern_fill(block, to, i);
        pattern_free(heap, neighbour, from, ~i);
        pattern_free(heap, block, to, i);
    }
    require_usage(USAGE_EMPTY);
}

TEST(realloc_of_null_allocates)
{
    daemon_start("1M");
    shmheap *heap = client_connect();

    REQUIRE_GE(shmheap_usable_size(heap, shmheap_realloc(heap, NULL, 100)), 100);
}

TEST(realloc_within_the_usable_size_stays_in_place)
{
    daemon_start("8M");
    shmheap *heap = client_connect();

    for (size_t size = 1; size < 2 * MIB; size *= 7) {
        void *block = pattern_alloc(heap, size, size);

        REQUIRE(shmheap_realloc(heap, block, shmheap_usable_size(heap, block)) == block);
        pattern_free(heap, block, size, size);
    }
}

/* The heap has no room for a copy, so only resizing in place can succeed. */
TEST(a_large_block_shrinks_and_grows_in_place)
{
    daemon_start("64M");
    shmheap *heap = client_connect();
    void *block = shmheap_alloc(heap, 60 * MIB);

    REQUIRE(block);
    pattern_fill(block, MIB, 1);
    REQUIRE(shmheap_realloc(heap, block, 33 * MIB) == block);
    REQUIRE_GE(largest_block(heap, 64 * MIB), 27 * MIB);
    REQUIRE(shmheap_realloc(heap, block, 59 * MIB + 1) == block);
    REQUIRE_LE(largest_block(heap, 64 * MIB), 5 * MIB);
    pattern_free(heap, block, MIB, 1);
    require_usage(USAGE_EMPTY);
}

TEST(a_failed_realloc_leaves_the_block_as_it_was)
{
    daemon_start("4M");
    shmheap *heap = client_connect();
    void *small = pattern_alloc(heap, 100, 1);
    void *large = pattern_alloc(heap, MIB, 2);
    REQUIRE(shmheap_alloc(heap, MIB));
    struct usage before = usage_read();

    REQUIRE_REFUSED(shmheap_realloc(heap, small, 3 * MIB), ENOMEM);
    REQUIRE_REFUSED(shmheap_realloc(heap, large, 3 * MIB + 1), ENOMEM);
    require_usage(before);
    pattern_free(heap, small, 100, 1);
    pattern_free(heap, large, MIB, 2);
}

TEST(a_full_heap_says_so_and_serves_again_after_a_free)
{
    daemon_start("1M");
    shmheap *heap = client_connect();
    void *spare = pattern_alloc(heap, 1000, 1);
    struct fill fill = fill_heap(heap, 1000);

    REQUIRE_CONTAINS(shmheap_last_error(), "no free");
    REQUIRE_EQ(ctl_stat("used_blocks"), fill.count + 1);
    pattern_free(heap, spare, 1000, 1);
    REQUIRE(shmheap_alloc(heap, 1000));
}
