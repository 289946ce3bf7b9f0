/* Heaps in a caller's buffer. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/heap.h"
#include "tests/api/local.h"

enum {
    BYTES = 1 << 20,
    ROOM = BYTES + 2 * 4096,
    LIST_LENGTH = 100,
    LARGE = 20000,
};

static _Alignas(4096) char first[ROOM];
static _Alignas(4096) char second[ROOM];

struct item {
    shmheap_offset next;
    uint64_t value;
};

/* Where a furnished heap's two private blocks are. */
struct furniture {
    shmheap_offset small;
    shmheap_offset large;
};

static shmheap *must(shmheap *heap)
{
    if (!heap)
        FAIL("%s", shmheap_last_error());
    return heap;
}

static struct furniture furnish(shmheap *heap)
{
    shmheap_arena *arena = shmheap_arena_open(heap, "list", NULL);
    void *base = shmheap_base(heap);
    void *named = pattern_alloc(heap, 300, 1);
    struct item *head = NULL;

    REQUIRE(arena);
    for (int i = 0; i < LIST_LENGTH; i++) {
        struct item *item = shmheap_arena_alloc(arena, sizeof(*item));

        REQUIRE(item);
        *item = (struct item){shmheap_to_offset(base, head), (uint64_t)i};
        REQUIRE_EQ(shmheap_arena_link(arena, NULL, head, item), 0);
        head = item;
    }
    shmheap_arena_close(arena);
    REQUIRE_EQ(shmheap_publish(heap, "name", named, 300), 0);
    return (struct furniture){shmheap_to_offset(base, pattern_alloc(heap, 100, 2)),
                              shmheap_to_offset(base, pattern_alloc(heap, LARGE, 3))};
}

/* Finds all that furnish() made, takes it apart, and closes the heap. */
static void unfurnish(shmheap *heap, struct furniture furniture)
{
    shmheap_arena *arena = shmheap_arena_open(heap, "list", NULL);
    void *base = shmheap_base(heap);
    void *named = shmheap_lookup(heap, "name", NULL);
    uint64_t left = LIST_LENGTH;

    require_sound(heap, LIST_LENGTH + 3);
    for (struct item *item = shmheap_arena_root(arena); item;
         item = shmheap_follow(base, &item->next))
        REQUIRE_EQ(item->value, --left);
    REQUIRE_EQ(left, 0);
    shmheap_arena_close(arena);
    REQUIRE_EQ(shmheap_arena_remove(heap, "list"), 0);
    REQUIRE_EQ(shmheap_unpublish(heap, "name"), 0);
    pattern_free(heap, named, 300, 1);
    pattern_free(heap, named, 300, 1); /* the hold that furnish() kept */
    pattern_free(heap, shmheap_to_pointer(base, furniture.small), 100, 2);
    pattern_free(heap, shmheap_to_pointer(base, furniture.large), LARGE, 3);
    require_sound(heap, 0);
    REQUIRE_EQ(largest_block(heap, BYTES), stats_of(heap).size_bytes);
    shmheap_close(heap);
}

static struct furniture furnish_and_close(void *memory, size_t bytes, size_t alignment)
{
    shmheap *heap = must(shmheap_format(memory, bytes, LOCAL_OPTS(.min_alignment = alignment)));
    struct furniture furniture = furnish(heap);

    shmheap_close(heap);
    return furniture;
}

TEST(the_smallest_buffer_holds_blocks_names_and_arenas)
{
    struct furniture furniture = furnish_and_close(first, SHMHEAP_BUFFER_MIN, 0);

    unfurnish(must(shmheap_attach(first, SHMHEAP_BUFFER_MIN)), furniture);
}

TEST(a_heap_stays_inside_a_range_of_any_size_place_and_contents)
{
    struct random random = random_new();

    for (int round = 0; round < 40; round++) {
        size_t lead = random_below(&random, 4096);
        size_t bytes = SHMHEAP_BUFFER_MIN + random_below(&random, BYTES - SHMHEAP_BUFFER_MIN);
        size_t alignment = (size_t)1 << random_below(&random, 13);
        size_t size;
        char *block;

        test_context("%zu bytes at %zu, aligned to %zu", bytes, lead, alignment);
        memset(first, 0xa5, ROOM);

        shmheap *heap =
            must(shmheap_format(first + lead, bytes, LOCAL_OPTS(.min_alignment = alignment)));

        REQUIRE(shmheap_alloc(heap, 1));
        while ((block = shmheap_alloc(heap, size = random_size(&random, 9000)))) {
            REQUIRE_EQ((uintptr_t)block % alignment, 0);
            REQUIRE_EQ((uintptr_t)block % 16, 0);
            memset(block, 0, size);
        }
        REQUIRE_EQ(errno, ENOMEM);
        REQUIRE_EQ(shmheap_check(heap), 0);
        shmheap_close(heap);
        for (size_t i = 0; i < ROOM - bytes; i++)
            REQUIRE_EQ(first[i < lead ? i : i + bytes], (char)0xa5);
    }
}

TEST(two_thirds_of_a_large_buffer_are_for_blocks)
{
    size_t bytes = 64 << 20;
    void *memory = malloc(bytes);
    shmheap *heap = must(shmheap_format(memory, bytes, NULL));

    REQUIRE_GE(stats_of(heap).size_bytes, bytes / 3 * 2);
    shmheap_close(heap);
    free(memory);
}

TEST(a_copy_at_any_address_is_the_same_heap)
{
    static const size_t leads[] = {0, 16, 3, 4095};

    for (size_t alignment = 16; alignment <= 256; alignment *= 16) {
        for (size_t i = 0; i < 16; i++) {
            char *original = first + leads[i / 4];
            char *copy = second + leads[i % 4];
            struct furniture furniture = furnish_and_close(original, BYTES, alignment);

            test_context("from %zu to %zu, aligned to %zu", leads[i / 4], leads[i % 4], alignment);
            memcpy(copy, original, BYTES);
            memset(original, 0xff, BYTES);
            unfurnish(must(shmheap_attach(copy, BYTES)), furniture);
        }
    }
}

TEST(a_block_keeps_its_place_in_an_aligned_copy)
{
    shmheap *heap = must(shmheap_format(first, BYTES, NULL));
    ptrdiff_t place = (char *)pattern_alloc(heap, 100, 1) - first;

    memcpy(second + 16, first, BYTES);

    shmheap *copy = must(shmheap_attach(second + 16, BYTES));

    pattern_free(copy, second + 16 + place, 100, 1);
    require_sound(copy, 0);
    require_sound(heap, 1);
    shmheap_close(copy);
    shmheap_close(heap);
}

TEST(a_heap_comes_back_from_a_file)
{
    struct furniture furniture = furnish_and_close(first, BYTES, 0);
    int fd = open("heap", O_RDWR | O_CREAT | O_CLOEXEC, 0600);

    REQUIRE_EQ(write(fd, first, BYTES), BYTES);
    REQUIRE_EQ(pread(fd, second, ROOM, 0), BYTES);
    unfurnish(must(shmheap_attach(second, BYTES)), furniture);
}

TEST(what_goes_with_a_process_does_not_reach_a_copy)
{
    struct shmheap_pool_opts opts = {.size = sizeof(opts), .object_size = 64, .initial_count = 10};
    shmheap *heap = must(shmheap_format(first, BYTES, NULL));
    struct furniture furniture = furnish(heap);
    shmheap_arena *scratch = shmheap_arena_open(heap, NULL, NULL);
    shmheap_pool *pool = shmheap_pool_open(heap, NULL, &opts);

    REQUIRE(shmheap_arena_alloc(scratch, 50) && pool);
    memcpy(second, first, BYTES);
    unfurnish(must(shmheap_attach(second, BYTES)), furniture);
    shmheap_arena_close(scratch);
    shmheap_pool_close(pool);
    shmheap_close(heap);
}

struct victim {
    struct gate working;
    struct random random;
    _Alignas(16) char memory[BYTES];
};

/* At any instant it has one block at most. */
static void churn(void *context)
{
    struct victim *victim = context;
    shmheap *heap = must(shmheap_attach(victim->memory, BYTES));
    shmheap_arena *scratch = shmheap_arena_open(heap, NULL, NULL);

    for (gate_open(&victim->working);;) {
        void *block = shmheap_alloc(heap, random_size(&victim->random, 3000));

        REQUIRE_EQ(shmheap_publish(heap, "passing", block, 0), 0);
        REQUIRE_EQ(shmheap_unpublish(heap, "passing"), 0);
        REQUIRE_EQ(shmheap_free(heap, block), 0);
        REQUIRE(shmheap_arena_alloc(scratch, random_size(&victim->random, 9000)));
        REQUIRE_EQ(shmheap_arena_reset(scratch), 0);
    }
}

TEST(a_heap_whose_user_was_killed_is_taken_up_whole)
{
    struct victim *victim = shared_new(sizeof(*victim));
    struct furniture furniture = furnish_and_close(victim->memory, BYTES, 0);
    uint64_t blocks = LIST_LENGTH + 3;

    victim->random = random_new();
    for (unsigned kills = 1; kills <= 100; kills++) {
        pid_t child = child_start(churn, victim);

        gate_wait(&victim->working, kills);
        child_kill(child);

        shmheap *heap = must(shmheap_attach(victim->memory, BYTES));

        shmheap_unpublish(heap, "passing");
        blocks += stats_of(heap).used_blocks > blocks;
        require_sound(heap, blocks);
        REQUIRE_PATTERN(shmheap_to_pointer(shmheap_base(heap), furniture.large), LARGE, 3);
        shmheap_close(heap);
    }
}

TEST(memory_with_no_whole_heap_is_refused_with_the_cause)
{
    struct header *header = (struct header *)first;

    REQUIRE_REFUSED(shmheap_attach(first, BYTES), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "does not hold a heap");
    furnish_and_close(first, BYTES, 0);
    REQUIRE_REFUSED(shmheap_attach(first, BYTES / 2), EUCLEAN);
    REQUIRE_CONTAINS(shmheap_last_error(), "shorter than the heap");
    header->version++;
    REQUIRE_REFUSED(shmheap_attach(first, BYTES), EPROTO);
    header->version--;
    header->shape.records++;
    REQUIRE_REFUSED(shmheap_attach(first, BYTES), EUCLEAN);
    REQUIRE_CONTAINS(shmheap_last_error(), "damaged at offset 0: the heap's header");
}

TEST(a_damaged_copy_is_refused_and_left_as_it_was)
{
    struct heap view;

    furnish_and_close(first, BYTES, 0);
    REQUIRE_EQ(heap_open(&view, first, BYTES, &(struct host){.fd = -1}), CAUSE_NONE);
    view.spaces[SPACE_BLOCKS].pages[0] = 0;
    memcpy(second + 5, first, BYTES);
    REQUIRE_REFUSED(shmheap_attach(second + 5, BYTES), EUCLEAN);
    REQUIRE_CONTAINS(shmheap_last_error(), "the heap is damaged at offset 0x");
    REQUIRE_EQ(memcmp(second + 5, first, BYTES - 15), 0);
}

TEST(a_quota_in_a_buffer_is_damage)
{
    struct heap view;

    furnish_and_close(first, BYTES, 0);
    REQUIRE_EQ(heap_open(&view, first, BYTES, &(struct host){.fd = -1}), CAUSE_NONE);
    view.clients[1].info.quota_bytes = 1;
    REQUIRE_REFUSED(shmheap_attach(first, BYTES), EUCLEAN);
}

TEST(scribbled_metadata_is_refused_or_harmless)
{
    struct random random = random_new();
    struct heap view;
    int refusals = 0;

    furnish_and_close(first, SHMHEAP_BUFFER_MIN, 0);
    REQUIRE_EQ(heap_open(&view, first, BYTES, &(struct host){.fd = -1}), CAUSE_NONE);
    for (int round = 0; round < 500; round++) {
        memcpy(second, first, SHMHEAP_BUFFER_MIN);
        for (int i = 0; i < 4; i++)
            second[random_below(&random, heap_blocks_offset(&view))] = (char)random_next(&random);

        shmheap *heap = shmheap_attach(second, SHMHEAP_BUFFER_MIN);

        refusals += !heap;
        if (!heap)
            continue;
        fill_free(heap, fill_heap(heap, 200));
        REQUIRE_PATTERN(shmheap_lookup(heap, "name", NULL), 300, 1);
        shmheap_close(heap);
    }
    REQUIRE_GE(refusals, 1);
}

TEST(bad_ranges_and_options_are_refused)
{
    REQUIRE_REFUSED(shmheap_format(NULL, BYTES, NULL), EINVAL);
    REQUIRE_REFUSED(shmheap_attach(NULL, BYTES), EINVAL);
    REQUIRE_REFUSED(shmheap_format(first, SIZE_MAX, NULL), EINVAL);
    REQUIRE_REFUSED(shmheap_format(first, SHMHEAP_BUFFER_MIN - 1, NULL), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "from 128 KiB");
    REQUIRE_REFUSED(shmheap_format(first, BYTES, LOCAL_OPTS(.min_alignment = 48)), EINVAL);
    REQUIRE_REFUSED(shmheap_format(first, BYTES, LOCAL_OPTS(.min_alignment = 8192)), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "min_alignment");
    REQUIRE_REFUSED(shmheap_format(first, BYTES, LOCAL_OPTS(.max_blocks = SIZE_MAX)), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "max_blocks");
}

TEST(no_block_is_more_strictly_aligned_than_its_buffer)
{
    struct shmheap_pool_opts opts = {.size = sizeof(opts), .object_size = 64, .alignment = 64};
    shmheap *heap = must(shmheap_format(first + 32, BYTES, NULL));
    shmheap_arena *arena = shmheap_arena_open(heap, NULL, NULL);
    void *block = shmheap_aligned_alloc(heap, 32, 10);

    REQUIRE(block && (uintptr_t)block % 32 == 0);
    REQUIRE_REFUSED(shmheap_aligned_alloc(heap, 64, 10), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "raise its min_alignment");
    REQUIRE_REFUSED(shmheap_arena_aligned_alloc(arena, 64, 10), EINVAL);
    REQUIRE_REFUSED(shmheap_pool_open(heap, NULL, &opts), EINVAL);
    shmheap_arena_close(arena);
    shmheap_close(heap);
}

TEST(a_buffer_has_one_handle_but_its_blocks_may_hold_heaps)
{
    shmheap *heap = must(shmheap_format(first, BYTES, NULL));
    void *block = shmheap_alloc(heap, SHMHEAP_BUFFER_MIN);

    REQUIRE_REFUSED(shmheap_attach(first, BYTES), EBUSY);
    REQUIRE_REFUSED(shmheap_format(first, BYTES, NULL), EBUSY);
    shmheap_close(must(shmheap_format(block, SHMHEAP_BUFFER_MIN, NULL)));
    require_sound(heap, 1);
    shmheap_close(heap);
}

TEST(the_cap_and_a_reset_outlast_the_handle)
{
    shmheap *heap = must(shmheap_format(first, BYTES, LOCAL_OPTS(.max_blocks = 5)));

    REQUIRE(shmheap_alloc(heap, 10) && shmheap_alloc(heap, LARGE));
    shmheap_close(heap);
    heap = must(shmheap_attach(first, BYTES));
    REQUIRE_EQ(fill_heap(heap, 64).count, 3);
    REQUIRE_EQ(shmheap_reset(heap), 0);
    shmheap_close(heap);
    heap = must(shmheap_attach(first, BYTES));
    REQUIRE_EQ(fill_heap(heap, 64).count, 5);
    shmheap_close(heap);
}
