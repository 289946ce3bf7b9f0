/* Publishing, looking up, replacing, removing and listing names. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/harness/harness.h"

/* Leaves the name as the block's only holder. */
static void publish_pattern(shmheap *heap, const char *name, size_t size, uint64_t tag)
{
    void *block = pattern_alloc(heap, size, tag);

    REQUIRE(shmheap_publish(heap, name, block, size) == 0);
    REQUIRE(shmheap_free(heap, block) == 0);
}

static void require_name_holds(shmheap *heap, const char *name, size_t size, uint64_t tag)
{
    size_t length = SIZE_MAX;
    void *block = shmheap_lookup(heap, name, &length);

    REQUIRE(block);
    REQUIRE_EQ(length, size);
    pattern_free(heap, block, size, tag);
}

static void publish_and_exit(void *context)
{
    (void)context;
    publish_pattern(client_connect(), "report", 100000, 1);
}

TEST(a_name_keeps_its_block_after_the_publisher_is_gone)
{
    daemon_start("8M");
    child_run(publish_and_exit, NULL);
    WAIT_FOR(ctl_stat("clients") == 0);

    shmheap *heap = client_connect();
    require_name_holds(heap, "report", 100000, 1);
    REQUIRE_EQ(ctl_stat("used_blocks"), 1);
    REQUIRE_EQ(shmheap_unpublish(heap, "report"), 0);
    require_usage(USAGE_EMPTY);
}

TEST(a_missing_name_is_enoent)
{
    daemon_start("1M");
    shmheap *heap = client_connect();

    REQUIRE_REFUSED(shmheap_lookup(heap, "absent", NULL), ENOENT);
    REQUIRE_ERROR(shmheap_unpublish(heap, "absent"), ENOENT);
    publish_pattern(heap, "absent", 10, 1);
    REQUIRE_EQ(shmheap_unpublish(heap, "absent"), 0);
    REQUIRE_REFUSED(shmheap_lookup(heap, "absent", NULL), ENOENT);
    REQUIRE_ERROR(shmheap_unpublish(heap, "absent"), ENOENT);
}

TEST(readers_keep_the_old_block_when_a_name_is_replaced_or_removed)
{
    daemon_start("4M");
    shmheap *writer = client_connect();
    shmheap *reader = client_connect();

    publish_pattern(writer, "config", 1000, 1);
    void *first = shmheap_lookup(reader, "config", NULL);
    publish_pattern(writer, "config", 1000, 2);
    void *second = shmheap_lookup(reader, "config", NULL);
    REQUIRE_EQ(shmheap_unpublish(writer, "config"), 0);
    fill_free(writer, fill_heap(writer, 1000));

    pattern_free(reader, first, 1000, 1);
    pattern_free(reader, second, 1000, 2);
    require_usage(USAGE_EMPTY);
}

TEST(each_of_many_names_holds_one_block_with_its_own_length)
{
    enum {
        NAMES = 100
    };
    char name[16];

    daemon_start("4M");
    shmheap *heap = client_connect();
    void *block = pattern_alloc(heap, NAMES, 1);

    for (size_t i = 0; i < NAMES; i++) {
        snprintf(name, sizeof(name), "%zu", i);
        REQUIRE_EQ(shmheap_publish(heap, name, block, NAMES), 0);
        REQUIRE_EQ(shmheap_publish(heap, name, block, i), 0);
    }
    REQUIRE_EQ(shmheap_free(heap, block), 0);
    REQUIRE_ERROR(shmheap_free(heap, block), EPERM);
    for (size_t i = 0; i < NAMES; i++) {
        snprintf(name, sizeof(name), "%zu", i);
        require_name_holds(heap, name, i, 1);
        REQUIRE_EQ(shmheap_unpublish(heap, name), 0);
    }
    require_usage(USAGE_EMPTY);
}

/* Each name is a prefix of the next, and between them they use every byte but NUL. */
TEST(names_of_1_to_255_bytes_are_all_distinct)
{
    char name[SHMHEAP_NAME_MAX + 1] = "";

    daemon_start("8M");
    shmheap *heap = client_connect();

    for (size_t length = 1; length <= SHMHEAP_NAME_MAX; length++) {
        name[length - 1] = (char)length;
        publish_pattern(heap, name, length, length);
    }
    require_check_passes();
    for (size_t length = SHMHEAP_NAME_MAX; length > 0; length--) {
        name[length] = '\0';
        require_name_holds(heap, name, length, length);
        REQUIRE_EQ(shmheap_unpublish(heap, name), 0);
    }
    require_usage(USAGE_EMPTY);
}

TEST(names_that_come_and_go_never_use_up_the_table)
{
    char name[32];

    daemon_start("1M");
    shmheap *heap = client_connect();

    for (unsigned i = 0; i < 100000; i++) {
        snprintf(name, sizeof(name), "job-%u", i);
        publish_pattern(heap, name, 16, i);
        REQUIRE(shmheap_unpublish(heap, name) == 0);
    }
    require_usage(USAGE_EMPTY);
}

TEST(a_publish_that_finds_no_room_loses_nothing)
{
    char name[32];
    unsigned count = 0;

    daemon_start("1M");
    shmheap *heap = client_connect();
    void *block = pattern_alloc(heap, 100, 1);

    do
        snprintf(name, sizeof(name), "%u", count++);
    while (shmheap_publish(heap, name, block, 100) == 0);
    REQUIRE_EQ(errno, ENOMEM);
    REQUIRE_REFUSED(shmheap_lookup(heap, name, NULL), ENOENT);
    require_check_passes();

    pattern_free(heap, block, 100, 1);
    for (unsigned i = 0; i + 1 < count; i++) {
        snprintf(name, sizeof(name), "%u", i);
        require_name_holds(heap, name, 100, 1);
        REQUIRE_EQ(shmheap_unpublish(heap, name), 0);
    }
    require_usage(USAGE_EMPTY);
}

enum {
    LISTED = 2000
};

struct listing {
    shmheap *heap;
    unsigned visits[LISTED];
    unsigned total;
    unsigned stop_after;
};

/* Changes the table at every visit, which must not disturb the names that stay. */
static int listing_visit(void *context, const char *name, size_t length)
{
    struct listing *listing = context;
    char other[32];

    if (name[0] == '+')
        return 0;
    REQUIRE(length < LISTED && strtoul(name, NULL, 10) == length);
    listing->visits[length]++;

    snprintf(other, sizeof(other), "+%zu", length);
    publish_pattern(listing->heap, other, 1, 0);
    publish_pattern(listing->heap, name, length, 0);
    if (length % 2)
        REQUIRE_EQ(shmheap_unpublish(listing->heap, other), 0);
    return ++listing->total == listing->stop_after ? 42 : 0;
}

TEST(listing_visits_each_lasting_name_once_and_can_stop_early)
{
    static struct listing listing;
    char name[16];

    daemon_start("16M");
    listing.heap = client_connect();
    for (size_t i = 0; i < LISTED; i++) {
        snprintf(name, sizeof(name), "%zu", i);
        publish_pattern(listing.heap, name, i, 0);
    }

    REQUIRE_EQ(shmheap_list(listing.heap, listing_visit, &listing), 0);
    for (size_t i = 0; i < LISTED; i++)
        REQUIRE_EQ(listing.visits[i], 1);

    listing.stop_after = LISTED + 5;
    REQUIRE_EQ(shmheap_list(listing.heap, listing_visit, &listing), 42);
    REQUIRE_EQ(listing.total, LISTED + 5);
}

/* A block's length is also its tag, so a reader can tell a torn pair. */
static void replace_and_read(void *seed)
{
    struct random random = {*(uint64_t *)seed};
    shmheap *heap = client_connect();

    for (int i = 0; i < 30000; i++) {
        size_t length = random_below(&random, 500);

        publish_pattern(heap, "latest", length, length);
        void *block = shmheap_lookup(heap, "latest", &length);
        REQUIRE(block);
        pattern_free(heap, block, length, length);
    }
}

TEST(replacing_a_name_is_atomic_among_busy_clients)
{
    struct random random = random_new();
    pid_t children[6];

    daemon_start("32M");
    for (size_t i = 0; i < COUNT_OF(children); i++)
        children[i] = child_start(replace_and_read, &(uint64_t){random_next(&random)});
    for (size_t i = 0; i < COUNT_OF(children); i++)
        child_join(children[i]);

    REQUIRE_EQ(shmheap_unpublish(client_connect(), "latest"), 0);
    wait_for_usage(USAGE_EMPTY);
}
