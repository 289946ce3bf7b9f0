/* Freed memory serves any size and any client, whatever its last user is doing. */
#include "tests/harness/harness.h"

#define HEAP_SIZE (32 * MIB)
#define HEAP_SIZE_TEXT "32M"

/* What one other live thread may keep to itself. */
#define CACHE_MAX (2 * MIB)

static const size_t sizes[] = {16, 100, 1000, 5000, 20000, 100000, 3 * MIB};

struct scene {
    shmheap *heap;
    size_t fresh_largest;
    size_t size;
    struct fill fill;
    struct gate ready;
    struct gate done;
};

static struct scene *scene_new(void)
{
    struct scene *scene = shared_new(sizeof(*scene));

    daemon_start(HEAP_SIZE_TEXT);
    scene->heap = client_connect();
    scene->fresh_largest = largest_block(scene->heap, HEAP_SIZE);
    return scene;
}

/* Scattered caches would leave much free memory but no large block, so ask for both. */
static void require_heap_is_back(struct scene *scene, size_t allowance)
{
    REQUIRE_GE(largest_block(scene->heap, HEAP_SIZE), scene->fresh_largest - allowance);

    struct fill fill = fill_heap(scene->heap, 4 * KIB);
    REQUIRE_GE(fill.count * 4 * KIB, scene->fresh_largest - allowance);
    fill_free(scene->heap, fill);
    require_usage(USAGE_EMPTY);
}

TEST(the_largest_block_fits_again_after_a_fill_of_any_size)
{
    struct scene *scene = scene_new();

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        test_context("size %zu", sizes[i]);
        struct fill fill = fill_heap(scene->heap, sizes[i]);
        REQUIRE_GE(fill.count * sizes[i], HEAP_SIZE * 3 / 4);
        fill_free(scene->heap, fill);
        require_heap_is_back(scene, 0);
    }
}

TEST(the_largest_block_fits_again_after_mixed_sizes_are_freed_in_any_order)
{
    static void *blocks[100000];
    struct random random = random_new();
    struct scene *scene = scene_new();

    for (int round = 0; round < 5; round++) {
        size_t count = 0;

        while (count < COUNT_OF(blocks) &&
               (blocks[count] = shmheap_alloc(scene->heap, random_size(&random, 200000))))
            count++;
        while (count > 0) {
            size_t chosen = random_below(&random, count);

            REQUIRE_EQ(shmheap_free(scene->heap, blocks[chosen]), 0);
            blocks[chosen] = blocks[--count];
        }
        require_heap_is_back(scene, 0);
    }
}

TEST(free_neighbours_coalesce_and_split_again)
{
    struct scene *scene = scene_new();
    char *blocks[3];

    REQUIRE(shmheap_alloc(scene->heap, MIB));
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        REQUIRE((blocks[i] = shmheap_alloc(scene->heap, 4 * MIB)));
    fill_heap(scene->heap, 64 * KIB);

    REQUIRE_EQ(shmheap_free(scene->heap, blocks[0]), 0);
    REQUIRE_EQ(shmheap_free(scene->heap, blocks[2]), 0);
    REQUIRE_REFUSED(shmheap_alloc(scene->heap, 8 * MIB), ENOMEM);
    REQUIRE_EQ(shmheap_free(scene->heap, blocks[1]), 0);
    pattern_free(scene->heap, pattern_alloc(scene->heap, 12 * MIB, 1), 12 * MIB, 1);
    REQUIRE_EQ(fill_heap(scene->heap, MIB).count, 12);
}

/* A run that one thread frees for the second time is left standing, as a spare. */
static void *leave_spare(shmheap *heap, size_t size)
{
    void *block = NULL;

    for (int round = 0; round < 2; round++) {
        REQUIRE((block = shmheap_alloc(heap, size)));
        REQUIRE_EQ(shmheap_free(heap, block), 0);
    }
    return block;
}

TEST(a_spare_run_is_free_to_everyone)
{
    struct scene *scene = scene_new();
    shmheap *other = client_connect();
    long long largest = ctl_stat("largest_free_bytes");
    void *spare = leave_spare(scene->heap, 20 * MIB);

    require_usage(USAGE_EMPTY);
    require_check_passes();
    REQUIRE_EQ(ctl_stat("largest_free_bytes"), largest);
    REQUIRE_EQ(shmheap_free(scene->heap, spare), -EINVAL);
    REQUIRE_EQ(shmheap_share(scene->heap, spare), 0);
    REQUIRE_EQ(largest_block(other, HEAP_SIZE), scene->fresh_largest);
}

TEST(a_spare_run_is_not_taken_back_once_another_client_has_its_pages)
{
    struct scene *scene = scene_new();
    shmheap *other = client_connect();

    leave_spare(scene->heap, 20 * MIB);

    void *block = pattern_alloc(other, 20 * MIB, 1);

    REQUIRE_REFUSED(shmheap_alloc(scene->heap, 20 * MIB), ENOMEM);
    pattern_free(other, block, 20 * MIB, 1);
}

TEST(compaction_gives_a_spare_run_back_to_the_kernel)
{
    struct scene *scene = scene_new();

    pattern_free(scene->heap, pattern_alloc(scene->heap, 20 * MIB, 1), 20 * MIB, 1);
    leave_spare(scene->heap, 20 * MIB);
    REQUIRE_GE(ctl_stat("resident_bytes"), 20 * MIB);
    REQUIRE_EQ(ctl_run((const char *const[]){"compact", NULL}, NULL), 0);
    REQUIRE_LE(ctl_stat("resident_bytes"), MIB);
}

static void fill_and_wait(struct scene *scene, bool frees)
{
    unsigned turn = atomic_load(&scene->done.count) + 1;

    scene->fill = fill_heap(scene->heap, scene->size);
    if (frees)
        fill_free(scene->heap, scene->fill);
    gate_open(&scene->ready);
    gate_wait(&scene->done, turn);

    /* Whatever was taken from this thread meanwhile, it carries on. */
    fill_free(scene->heap, fill_heap(scene->heap, scene->size));
}

static void client_fills_and_frees(void *scene)
{
    fill_and_wait(scene, true);
}

static void *thread_fills(void *scene)
{
    fill_and_wait(scene, false);
    return NULL;
}

TEST(memory_freed_by_a_stopped_client_serves_another)
{
    struct scene *scene = scene_new();

    for (unsigned i = 0; i < COUNT_OF(sizes); i++) {
        scene->size = sizes[i];
        test_context("size %zu", scene->size);
        pid_t child = child_start(client_fills_and_frees, scene);
        gate_wait(&scene->ready, i + 1);
        child_stop(child);
        require_heap_is_back(scene, CACHE_MAX);

        gate_open(&scene->done);
        child_continue(child);
        child_join(child);
        WAIT_FOR(ctl_stat("clients") == 1);
        require_heap_is_back(scene, 0);
    }
}

TEST(a_sleeping_producer_does_not_keep_the_slabs_that_others_emptied)
{
    struct scene *scene = scene_new();

    for (unsigned i = 0; i < COUNT_OF(sizes); i++) {
        scene->size = sizes[i];
        test_context("size %zu", scene->size);
        pthread_t producer = thread_start(thread_fills, scene);
        gate_wait(&scene->ready, i + 1);
        fill_free(scene->heap, scene->fill);
        require_heap_is_back(scene, CACHE_MAX);

        gate_open(&scene->done);
        thread_join(producer);
        require_heap_is_back(scene, 0);
    }
}

static void *thread_touches_every_class(void *context)
{
    struct scene *scene = context;

    for (size_t size = 16; size < 4 * MIB; size += size / 16)
        REQUIRE_EQ(shmheap_free(scene->heap, shmheap_alloc(scene->heap, size)), 0);
    gate_open(&scene->ready);
    gate_wait(&scene->done, 1);
    return NULL;
}

TEST(idle_threads_that_used_every_size_keep_little)
{
    struct scene *scene = scene_new();
    pthread_t threads[4];

    for (unsigned i = 0; i < COUNT_OF(threads); i++) {
        threads[i] = thread_start(thread_touches_every_class, scene);
        gate_wait(&scene->ready, i + 1);
    }
    require_heap_is_back(scene, COUNT_OF(threads) * CACHE_MAX);
    gate_open(&scene->done);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        thread_join(threads[i]);
}

static void client_fills(void *scene)
{
    fill_and_wait(scene, false);
}

TEST(memory_of_a_killed_client_serves_another)
{
    struct scene *scene = scene_new();

    for (unsigned i = 0; i < COUNT_OF(sizes); i++) {
        scene->size = sizes[i];
        test_context("size %zu", scene->size);
        pid_t child = child_start(client_fills, scene);
        gate_wait(&scene->ready, i + 1);
        REQUIRE_REFUSED(shmheap_alloc(scene->heap, 4 * MIB), ENOMEM);
        child_kill(child);
        WAIT_FOR(ctl_stat("clients") == 1);
        require_heap_is_back(scene, 0);
    }
}

static void *thread_fills_and_frees_every_other_block(void *context)
{
    struct scene *scene = context;

    scene->fill = fill_heap(scene->heap, scene->size);
    for (void **kept = scene->fill.last; kept && *kept; kept = *kept) {
        void **dropped = *kept;

        *kept = *dropped;
        REQUIRE_EQ(shmheap_free(scene->heap, dropped), 0);
    }
    return NULL;
}

TEST(half_empty_slabs_of_an_exited_thread_are_adopted)
{
    struct scene *scene = scene_new();

    scene->size = 1000;
    thread_join(thread_start(thread_fills_and_frees_every_other_block, scene));
    REQUIRE_EQ(fill_heap(client_connect(), scene->size).count, scene->fill.count / 2);
    require_check_passes();
}

TEST(a_block_avoids_what_another_has_put_where_the_last_one_was)
{
    daemon_start(HEAP_SIZE_TEXT);

    shmheap *heap = client_connect();
    shmheap *other = client_connect();
    char *first = shmheap_alloc(heap, 12 * MIB);

    REQUIRE_EQ(shmheap_free(heap, first), 0);

    void *spacer = shmheap_alloc(other, 10 * MIB);
    void *intruder = pattern_alloc(other, MIB, 1);

    REQUIRE_EQ(shmheap_free(other, spacer), 0);

    char *second = pattern_alloc(heap, 12 * MIB, 2);

    REQUIRE_EQ(second - first, 11 * MIB);
    REQUIRE(shmheap_alloc(heap, 10 * MIB) == first);
    pattern_free(other, intruder, MIB, 1);
    require_check_passes();
}
