/* Heaps that are private to a process, and the calls that they share with those in a buffer. */
#include <poll.h>
#include <unistd.h>

#include "tests/api/local.h"

enum {
    SIZE = 8 << 20,
    CAP = 100,
    THREADS = 4,
};

TEST(it_has_the_room_that_was_asked_for_and_takes_no_descriptor)
{
    size_t descriptors = descriptor_count(getpid());
    shmheap *heap = shmheap_private(SIZE, NULL);

    REQUIRE(heap);
    REQUIRE_EQ(descriptor_count(getpid()), descriptors);
    REQUIRE_EQ(largest_block(heap, SIZE), SIZE);
    REQUIRE_EQ(shmheap_is_read_only(heap), 0);
    REQUIRE(shmheap_aligned_alloc(heap, SHMHEAP_ALIGNMENT_MAX, 1));
    require_sound(heap, 1);
    shmheap_close(heap);
    REQUIRE_REFUSED(shmheap_private(0, NULL), EINVAL);
    REQUIRE_REFUSED(shmheap_private(SIZE_MAX, NULL), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "1 TiB");
}

TEST(misuse_gets_the_errors_of_a_shared_heap)
{
    shmheap *heap = shmheap_private(SIZE, NULL);
    shmheap *other = shmheap_private(SIZE, NULL);
    char *block = pattern_alloc(heap, 100, 1);
    shmheap_ref ref = shmheap_share(heap, block);

    REQUIRE_ERROR(shmheap_free(other, block), EINVAL);
    REQUIRE_ERROR(shmheap_free(heap, block + 16), EINVAL);
    REQUIRE_REFUSED(shmheap_acquire(other, ref), ESTALE);
    pattern_free(heap, block, 100, 1);
    REQUIRE_ERROR(shmheap_free(heap, block), EINVAL);
    REQUIRE_REFUSED(shmheap_acquire(heap, ref), ESTALE);
    shmheap_close(other);
    shmheap_close(heap);
}

TEST(a_send_wakes_the_descriptor_of_a_channel)
{
    size_t descriptors = descriptor_count(getpid());
    shmheap *heap = shmheap_private(SIZE, NULL);
    shmheap_channel *channel = shmheap_channel_open(heap, "queue", NULL);
    struct pollfd watch = {shmheap_channel_recv_fd(channel), POLLIN, 0};

    REQUIRE_GE(watch.fd, 0);
    REQUIRE_REFUSED(shmheap_recv(channel, NULL, 0), EAGAIN);
    REQUIRE_EQ(poll(&watch, 1, 0), 0);
    REQUIRE_EQ(shmheap_send(channel, pattern_alloc(heap, 64, 1), 64, 0), 0);
    REQUIRE_EQ(poll(&watch, 1, 0), 1);
    pattern_free(heap, shmheap_recv(channel, NULL, 0), 64, 1);
    shmheap_channel_close(channel);
    shmheap_close(heap);
    REQUIRE_EQ(descriptor_count(getpid()), descriptors);
}

static void free_the_named_block(void *heap)
{
    void *block = shmheap_lookup(heap, "name", NULL);

    REQUIRE_EQ(shmheap_unpublish(heap, "name"), 0);
    pattern_free(heap, block, 100, 1);
    pattern_free(heap, block, 100, 1);
    fill_heap(heap, 100);
    REQUIRE_EQ(shmheap_check(heap), 0);
    shmheap_close(heap);
}

TEST(a_forked_child_gets_a_copy_with_the_holds)
{
    shmheap *heap = shmheap_private(SIZE, NULL);
    void *block = pattern_alloc(heap, 100, 1);

    REQUIRE_EQ(shmheap_publish(heap, "name", block, 100), 0);
    child_run(free_the_named_block, heap);
    require_sound(heap, 1);
    REQUIRE_PATTERN(block, 100, 1);
    shmheap_close(heap);
}

TEST(reset_frees_everything_once_the_handles_are_closed)
{
    shmheap *heap = shmheap_private(SIZE, NULL);
    shmheap_arena *arena = shmheap_arena_open(heap, "arena", NULL);
    void *block = pattern_alloc(heap, 100, 1);
    shmheap_ref ref = shmheap_share(heap, block);

    REQUIRE_EQ(shmheap_publish(heap, "name", block, 100), 0);
    REQUIRE(shmheap_arena_alloc(arena, 10));
    REQUIRE_ERROR(shmheap_reset(heap), EBUSY);
    require_sound(heap, 2);
    shmheap_arena_close(arena);
    REQUIRE_EQ(shmheap_reset(heap), 0);
    require_sound(heap, 0);
    REQUIRE_REFUSED(shmheap_lookup(heap, "name", NULL), ENOENT);
    REQUIRE(shmheap_share(heap, pattern_alloc(heap, SIZE, 2)));
    REQUIRE_REFUSED(shmheap_acquire(heap, ref), ESTALE);
    shmheap_close(heap);
}

TEST(the_cap_counts_blocks_however_they_come_and_go)
{
    shmheap *heap = shmheap_private(SIZE, LOCAL_OPTS(.max_blocks = CAP));
    shmheap_arena *arenas[] = {shmheap_arena_open(heap, NULL, NULL),
                               shmheap_arena_open(heap, "arena", NULL)};

    REQUIRE_REFUSED(shmheap_alloc(heap, SIZE + 1), ENOMEM);
    for (int i = 0; i < CAP / 2; i++)
        REQUIRE(shmheap_arena_alloc(arenas[i % 2], i < 4 ? 50000 : 10));

    struct fill fill = fill_heap(heap, 16);

    REQUIRE_EQ(fill.count, CAP / 2);
    REQUIRE_CONTAINS(shmheap_last_error(), "max_blocks");
    for (int i = 0; i < 2; i++)
        REQUIRE_REFUSED(shmheap_arena_alloc(arenas[i], 10), ENOMEM);
    fill_free(heap, fill);
    for (int i = 0; i < 2; i++) {
        REQUIRE_EQ(shmheap_arena_reset(arenas[i]), 0);
        shmheap_arena_close(arenas[i]);
    }
    REQUIRE_EQ(fill_heap(heap, 30000).count, CAP);
    shmheap_close(heap);
}

static atomic_int live;

static void *press_against_the_cap(void *heap)
{
    for (int round = 0; round < 300; round++) {
        void *blocks[CAP];
        int count = 0;

        while (count < CAP && (blocks[count] = shmheap_alloc(heap, 40))) {
            REQUIRE_LE(++live, CAP);
            count++;
        }
        while (count != 0) {
            live--;
            REQUIRE_EQ(shmheap_free(heap, blocks[--count]), 0);
        }
    }
    return NULL;
}

TEST(threads_together_never_pass_the_cap)
{
    shmheap *heap = shmheap_private(SIZE, LOCAL_OPTS(.max_blocks = CAP));
    pthread_t threads[THREADS];

    for (int i = 0; i < THREADS; i++)
        threads[i] = thread_start(press_against_the_cap, heap);
    for (int i = 0; i < THREADS; i++)
        thread_join(threads[i]);
    REQUIRE_EQ(fill_heap(heap, 40).count, CAP);
    require_sound(heap, CAP);
    shmheap_close(heap);
}

TEST(a_daemons_heap_gives_stats_but_leaves_reset_and_check_to_the_daemon)
{
    daemon_start("4M");

    shmheap *heap = client_connect();

    pattern_alloc(heap, 1000, 1);
    REQUIRE_EQ(stats_of(heap).used_bytes, 1024);
    REQUIRE_ERROR(shmheap_stat(heap, &(struct shmheap_stats){.size = 0}), EINVAL);
    REQUIRE_ERROR(shmheap_reset(heap), ENOTSUP);
    REQUIRE_ERROR(shmheap_check(heap), ENOTSUP);
    REQUIRE_CONTAINS(shmheap_last_error(), "shmheapctl check");
    shmheap_close(heap);
}

TEST(stats_fit_the_struct_of_an_earlier_or_a_later_release)
{
    shmheap *heap = shmheap_private(SIZE, NULL);
    size_t earlier = offsetof(struct shmheap_stats, used_blocks);
    struct {
        struct shmheap_stats known;
        uint64_t added;
    } stats = {.known = {.size = earlier, .used_blocks = 7}, .added = 7};

    REQUIRE(shmheap_alloc(heap, SIZE / 2));
    REQUIRE_EQ(shmheap_stat(heap, &stats.known), 0);
    REQUIRE_EQ(stats.known.size, earlier);
    REQUIRE_EQ(stats.known.used_bytes, SIZE / 2);
    REQUIRE_EQ(stats.known.used_blocks, 7);

    stats.known.size = sizeof(stats);
    REQUIRE_EQ(shmheap_stat(heap, &stats.known), 0);
    REQUIRE_EQ(stats.known.size, sizeof(stats));
    REQUIRE_EQ(stats.known.high_water_bytes, SIZE / 2);
    REQUIRE_EQ(stats.added, 7);
    REQUIRE_ERROR(shmheap_stat(heap, NULL), EINVAL);
    shmheap_close(heap);
}
