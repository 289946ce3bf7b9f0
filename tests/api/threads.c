/* Threads share their process's holds, and may come and go freely. */
#include <malloc.h>
#include <string.h>

#include "tests/harness/harness.h"

static shmheap *heap;

static void *allocate_one(void *context)
{
    (void)context;
    pattern_free(heap, pattern_alloc(heap, 5000, 2), 5000, 2);
    return pattern_alloc(heap, 100, 1);
}

TEST(any_number_of_short_lived_threads_fit_in_a_small_heap)
{
    static void *blocks[TEST_SCALED(6000)];

    daemon_start("2M");
    heap = client_connect();
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = thread_join(thread_start(allocate_one, NULL));
    REQUIRE_EQ(ctl_stat("used_blocks"), COUNT_OF(blocks));
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        pattern_free(heap, blocks[i], 100, 1);
    require_usage(USAGE_EMPTY);
}

TEST(exited_threads_leave_no_private_memory_behind)
{
    daemon_start("2M");
    heap = client_connect();
    pattern_free(heap, thread_join(thread_start(allocate_one, NULL)), 100, 1);
    size_t before = mallinfo2().uordblks;

    for (int i = 0; i < TEST_SCALED(1000); i++)
        pattern_free(heap, thread_join(thread_start(allocate_one, NULL)), 100, 1);
    REQUIRE_LE(mallinfo2().uordblks, before + 16 * KIB);
}

static struct gate ready;
static struct gate go;

static void *allocate_and_wait(void *context)
{
    void *block = allocate_one(context);

    gate_open(&ready);
    gate_wait(&go, 1);
    return block;
}

TEST(hundreds_of_threads_use_one_connection_at_once)
{
    pthread_t threads[300];

    daemon_start("256M");
    heap = client_connect();
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = thread_start(allocate_and_wait, NULL);
    gate_wait(&ready, COUNT_OF(threads));
    REQUIRE_EQ(ctl_stat("used_blocks"), COUNT_OF(threads));
    gate_open(&go);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pattern_free(heap, thread_join(threads[i]), 100, 1);
    require_usage(USAGE_EMPTY);
}

static void *outlive_the_connection(void *context)
{
    allocate_and_wait(context);
    return allocate_one(context);
}

/* The new handle is likely to get the old one's address, which must not fool a thread's cache. */
TEST(a_thread_may_outlive_a_connection_and_use_the_next)
{
    daemon_start("4M");
    heap = client_connect();
    pthread_t idle = thread_start(allocate_and_wait, NULL);
    pthread_t active = thread_start(outlive_the_connection, NULL);

    gate_wait(&ready, 2);
    shmheap_close(heap);
    heap = client_connect();
    gate_open(&go);
    thread_join(idle);
    pattern_free(heap, thread_join(active), 100, 1);
    wait_for_usage(USAGE_EMPTY);
}

static pthread_key_t late_key;

/* Re-arming makes it run in every round of destructors, so also after the library's own. */
static void use_the_heap_while_exiting(void *block)
{
    static int rounds;

    pattern_free(heap, block, 100, 1);
    if (++rounds < 3)
        pthread_setspecific(late_key, allocate_one(NULL));
}

static void *arm_late_destructor(void *context)
{
    pthread_setspecific(late_key, allocate_one(context));
    return NULL;
}

TEST(a_thread_may_use_the_heap_from_its_exit_destructors)
{
    daemon_start("4M");
    heap = client_connect();
    size_t fresh = largest_block(heap, 4 * MIB);

    REQUIRE_EQ(pthread_key_create(&late_key, use_the_heap_while_exiting), 0);
    thread_join(thread_start(arm_late_destructor, NULL));
    require_usage(USAGE_EMPTY);
    REQUIRE_EQ(largest_block(heap, 4 * MIB), fresh);
}

static void *fail_in_another_way(void *context)
{
    (void)context;
    REQUIRE(!strstr(shmheap_last_error(), "alignment"));
    REQUIRE_REFUSED(shmheap_alloc(heap, GIB), ENOMEM);
    return NULL;
}

TEST(each_thread_has_its_own_last_error)
{
    daemon_start("1M");
    heap = client_connect();
    REQUIRE_REFUSED(shmheap_aligned_alloc(heap, 3, 1), EINVAL);
    thread_join(thread_start(fail_in_another_way, NULL));
    REQUIRE_CONTAINS(shmheap_last_error(), "alignment");
}

/* Each block starts with its size, which is also the tag of the rest. */
static _Atomic(size_t *) exchange[512];

static void exchange_free(size_t *block)
{
    if (!block)
        return;
    REQUIRE_PATTERN(block + 1, *block < 256 ? *block : 256, *block);
    REQUIRE(shmheap_free(heap, block) == 0);
}

static void *exchange_blocks(void *context)
{
    struct random *random = context;

    for (int i = 0; i < 100000; i++) {
        size_t size = random_size(random, i % 16 ? 2000 : 200000);
        size_t *block = shmheap_alloc(heap, sizeof(size) + size);

        REQUIRE(block);
        *block = size;
        pattern_fill(block + 1, size < 256 ? size : 256, size);
        REQUIRE(i % 8 || shmheap_share(heap, block));
        exchange_free(atomic_exchange(&exchange[random_below(random, COUNT_OF(exchange))], block));
    }
    return NULL;
}

TEST(threads_free_each_others_blocks)
{
    enum {
        THREADS = 6
    };
    struct random random = random_new();
    struct random randoms[THREADS];
    pthread_t threads[THREADS];

    daemon_start("64M");
    heap = client_connect();
    size_t fresh = largest_block(heap, 64 * MIB);

    for (size_t i = 0; i < THREADS; i++) {
        randoms[i].state = random_next(&random);
        threads[i] = thread_start(exchange_blocks, &randoms[i]);
    }
    for (size_t i = 0; i < THREADS; i++)
        thread_join(threads[i]);
    for (size_t i = 0; i < COUNT_OF(exchange); i++)
        exchange_free(exchange[i]);
    require_usage(USAGE_EMPTY);
    REQUIRE_EQ(largest_block(heap, 64 * MIB), fresh);
}
