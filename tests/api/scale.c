/* The stated limits: heap sizes, block sizes, clients and names. */
#include <stdio.h>
#include <sys/resource.h>

#include "tests/harness/harness.h"

enum {
    CLIENTS = TEST_SCALED(1024)
};

static void require_whole_heap_fits(const char *size_text, size_t size)
{
    test_context("a heap of %s", size_text);
    daemon_start(size_text);
    shmheap *heap = client_connect();
    size_t largest = ctl_stat("largest_free_bytes");

    REQUIRE_EQ(ctl_stat("size_bytes"), size);
    REQUIRE_GE(largest, size - size / 16);
    REQUIRE_REFUSED(shmheap_alloc(heap, size + 1), ENOMEM);

    char *block = shmheap_alloc(heap, largest);
    REQUIRE(block);
    pattern_fill(block, KIB, 1);
    pattern_fill(block + largest - KIB, KIB, 2);
    require_usage((struct usage){.used_bytes = largest, .used_blocks = 1});
    REQUIRE_PATTERN(block + largest - KIB, KIB, 2);
    pattern_free(heap, block, KIB, 1);

    pattern_free(heap, pattern_alloc(heap, 16, 3), 16, 3);
    require_usage(USAGE_EMPTY);
    shmheap_close(heap);
    daemon_stop();
}

TEST(one_block_can_take_nearly_all_of_a_small_heap)
{
    require_whole_heap_fits("1M", MIB);
    require_whole_heap_fits("3M", 3 * MIB);
    require_whole_heap_fits("257M", 257 * MIB);
}

TEST(one_block_can_take_nearly_all_of_a_1_tib_heap)
{
    require_whole_heap_fits("1024G", 1024 * GIB);
}

TEST(blocks_and_offsets_past_4_gib_keep_all_their_bits)
{
    const size_t size = 5 * GIB + 1;
    char *far = NULL;
    size_t length = 0;

    daemon_start("16G");
    shmheap *writer = client_connect();
    shmheap *reader = client_connect();

    /* Wherever these lie, the small block after them or one of them is past 4 GiB. */
    for (uint64_t tag = 0; tag < 3; tag++) {
        far = shmheap_alloc(writer, size);
        REQUIRE_GE(shmheap_usable_size(writer, far), size);
        pattern_fill(far, KIB, tag);
        pattern_fill(far + size - KIB, KIB, ~tag);
        REQUIRE_REFUSED(shmheap_usable_size(writer, far + 4 * GIB), EINVAL);
        REQUIRE_EQ(shmheap_publish(writer, "far", far, size), 0);

        const char *seen = shmheap_lookup(reader, "far", &length);
        REQUIRE_EQ(length, size);
        REQUIRE_PATTERN(seen, KIB, tag);
        REQUIRE_PATTERN(seen + size - KIB, KIB, ~tag);
    }
    shmheap_ref ref = shmheap_share(writer, pattern_alloc(writer, 100, 7));
    REQUIRE_PATTERN(shmheap_acquire(reader, ref), 100, 7);
    REQUIRE_GE(ctl_stat("used_bytes"), 3 * size);

    REQUIRE_EQ(shmheap_unpublish(writer, "far"), 0);
    shmheap_close(writer);
    shmheap_close(reader);
    wait_for_usage(USAGE_EMPTY);
}

/* Only the daemon's hard limit is left to it: it must raise its own soft one. */
static void require_descriptors(rlim_t count)
{
    struct rlimit limit;

    REQUIRE(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    if (limit.rlim_max < count)
        atf_tc_skip("the hard limit on descriptors is below %d", (int)count);
    limit.rlim_cur = limit.rlim_max;
    REQUIRE(setrlimit(RLIMIT_NOFILE, &limit) == 0);
}

struct crowd {
    shmheap_ref ref;
    struct gate ready;
};

static void crowd_join(void *context)
{
    struct crowd *crowd = context;
    shmheap *heap = client_connect();

    for (size_t size = 16; size <= 4 * KIB; size *= 16)
        pattern_alloc(heap, size, size);
    REQUIRE_PATTERN(shmheap_acquire(heap, crowd->ref), 100, 1);
    gate_open(&crowd->ready);
    child_park();
}

TEST(a_1_gib_heap_serves_1024_processes_that_all_hold_one_block)
{
    static pid_t children[CLIENTS];
    struct crowd *crowd = shared_new(sizeof(*crowd));

    daemon_start("1G");
    require_descriptors(3 * CLIENTS);
    shmheap *heap = client_connect();
    void *block = pattern_alloc(heap, 100, 1);
    crowd->ref = shmheap_share(heap, block);

    for (unsigned i = 0; i < CLIENTS; i++) {
        children[i] = child_start(crowd_join, crowd);
        gate_wait(&crowd->ready, i + 1);
    }
    REQUIRE_EQ(shmheap_free(heap, block), 0);
    REQUIRE_EQ(ctl_stat("clients"), CLIENTS + 1);
    REQUIRE_EQ(ctl_stat("used_blocks"), 3 * CLIENTS + 1);
    require_check_passes();

    for (unsigned i = 1; i < CLIENTS; i++)
        child_kill(children[i]);
    WAIT_FOR(ctl_stat("clients") == 2);
    REQUIRE_EQ(ctl_stat("used_blocks"), 3 + 1);
    REQUIRE_PATTERN(block, 100, 1);

    child_kill(children[0]);
    wait_for_usage(USAGE_EMPTY);
    REQUIRE_REFUSED(shmheap_acquire(heap, crowd->ref), ESTALE);
}

TEST(a_full_client_table_is_named_as_the_cause)
{
    enum {
        CLIENTS_TRIED = 4200
    };
    static shmheap *heaps[CLIENTS_TRIED];
    size_t count = 0;

    daemon_start("1M");
    require_descriptors(2 * CLIENTS_TRIED + 100);
    heaps[count++] = client_connect();
    shmheap_ref ref = shmheap_share(heaps[0], pattern_alloc(heaps[0], 100, 1));

    for (; (heaps[count] = shmheap_connect(NULL, NULL)); count++) {
        REQUIRE(count + 1 < CLIENTS_TRIED);
        REQUIRE_PATTERN(shmheap_acquire(heaps[count], ref), 100, 1);
    }
    printf("client %zu: %s\n", count + 1, shmheap_last_error());
    REQUIRE_CONTAINS(shmheap_last_error(), "client");
    require_check_passes();

    shmheap_close(heaps[0]);
    WAIT_FOR(shmheap_connect(NULL, NULL));
}

static int name_count(void *count, const char *name, size_t length)
{
    (void)name;
    (void)length;
    ++*(size_t *)count;
    return 0;
}

TEST(a_1_gib_heap_takes_a_million_names)
{
    enum {
        NAMES = TEST_SCALED(1000000)
    };
    char name[32];
    size_t listed = 0;

    daemon_start("1G");
    shmheap *heap = client_connect();

    for (unsigned i = 0; i < NAMES; i++) {
        void *block = pattern_alloc(heap, 16, i);

        snprintf(name, sizeof(name), "sensor/%u", i);
        REQUIRE(shmheap_publish(heap, name, block, 16) == 0);
        REQUIRE(shmheap_free(heap, block) == 0);
    }
    REQUIRE_EQ(shmheap_list(heap, name_count, &listed), 0);
    REQUIRE_EQ(listed, NAMES);
    require_check_passes();

    for (unsigned i = 0; i < NAMES; i++) {
        snprintf(name, sizeof(name), "sensor/%u", i);
        pattern_free(heap, shmheap_lookup(heap, name, NULL), 16, i);
        REQUIRE(shmheap_unpublish(heap, name) == 0);
    }
    require_usage(USAGE_EMPTY);
}
