/* The bytes of heaps that earlier releases made, in tests/fixtures/, must open whole.
 *
 * The cases of today's format show how those were made. With TEST_NEW_FIXTURES=DIRECTORY they save
 * what they make there. A fixture that has been released is never made again.
 */
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "lib/format.h"
#include "tests/compat/keeper_v1.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"

enum {
    BUFFER_BYTES = 512 << 10,
    NAMES = 12,
    ITEMS = 20,
    MESSAGES = 3,
    OBJECTS = 8,
    PRIVATE_BLOCKS = 5,
    LASTING_BLOCKS = NAMES + ITEMS + MESSAGES + OBJECTS,
};

static const struct shmheap_pool_opts pool_opts = {
    .size = sizeof(pool_opts), .object_size = 200, .initial_count = OBJECTS};

static size_t size_of(int number)
{
    return (size_t)9 << number;
}

static const char *name_of(int number)
{
    static char name[32];

    snprintf(name, sizeof(name), "name %d", number);
    return name;
}

/* Leaves something of every kind in the heap, and everything open. */
static void furnish(void *heap)
{
    shmheap_arena *arena = shmheap_arena_open(heap, "list", NULL);
    shmheap_channel *channel = shmheap_channel_open(heap, "queue", NULL);
    shmheap_offset *slot = NULL;

    REQUIRE(arena && channel && shmheap_pool_open(heap, "pool", &pool_opts));
    for (int i = 0; i < NAMES; i++) {
        void *block = pattern_alloc(heap, size_of(i), i);

        REQUIRE_EQ(shmheap_publish(heap, name_of(i), block, size_of(i)), 0);
        REQUIRE_EQ(shmheap_free(heap, block), 0);
    }
    for (int i = 0; i < ITEMS; i++) {
        shmheap_offset *item = i % 2 ? shmheap_alloc(heap, 16) : shmheap_arena_alloc(arena, 16);

        item[0] = 0;
        item[1] = i;
        REQUIRE_EQ(shmheap_arena_link(arena, slot, NULL, item), 0);
        slot = item;
    }
    for (int i = 0; i < MESSAGES; i++)
        REQUIRE_EQ(shmheap_send(channel, pattern_alloc(heap, 100, i), 100, 0), 0);
    for (int i = 0; i < PRIVATE_BLOCKS; i++)
        pattern_alloc(heap, size_of(2 * i), i);
    _exit(0);
}

/* Finds all that lasts, and removes it. */
static void unfurnish(shmheap *heap)
{
    shmheap_arena *arena = shmheap_arena_open(heap, "list", NULL);
    shmheap_channel *channel = shmheap_channel_open(heap, "queue", NULL);
    shmheap_pool *pool = shmheap_pool_open(heap, "pool", &pool_opts);
    struct shmheap_pool_stats stats = {.size = sizeof(stats)};
    size_t length = 0;
    int items = 0;

    for (int i = 0; i < NAMES; i++) {
        pattern_free(heap, shmheap_lookup(heap, name_of(i), &length), size_of(i), i);
        REQUIRE_EQ(length, size_of(i));
        REQUIRE_EQ(shmheap_unpublish(heap, name_of(i)), 0);
    }
    for (shmheap_offset *item = shmheap_arena_root(arena); item;
         item = shmheap_follow(shmheap_base(heap), item))
        REQUIRE_EQ(item[1], items++);
    REQUIRE_EQ(items, ITEMS);
    for (int i = 0; i < MESSAGES; i++)
        pattern_free(heap, shmheap_recv(channel, NULL, 0), 100, i);
    REQUIRE_EQ(shmheap_pool_stat(pool, &stats), 0);
    REQUIRE_EQ(stats.free_count, OBJECTS);
    shmheap_arena_close(arena);
    shmheap_channel_close(channel);
    shmheap_pool_close(pool);
    REQUIRE_EQ(shmheap_arena_remove(heap, "list"), 0);
    REQUIRE_EQ(shmheap_channel_remove(heap, "queue"), 0);
    REQUIRE_EQ(shmheap_pool_remove(heap, "pool"), 0);
}

static void gzip(const char *option, int from, int to)
{
    char *arguments[] = {(char *)"gzip", (char *)option, NULL};
    posix_spawn_file_actions_t actions;
    pid_t pid = 0;

    REQUIRE(from >= 0 && to >= 0 && lseek(from, 0, SEEK_SET) == 0);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, from, STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, to, STDOUT_FILENO);
    REQUIRE_EQ(posix_spawnp(&pid, "gzip", &actions, NULL, arguments, environ), 0);
    posix_spawn_file_actions_destroy(&actions);
    child_join(pid);
}

/* Returns the compressed bytes of a heap of today's format. */
static int save(const char *kind, int bytes)
{
    const char *directory = getenv("TEST_NEW_FIXTURES");
    char path[4096];

    snprintf(path, sizeof(path), "%s/version-%d.%s.gz", directory ? directory : ".", FORMAT_VERSION,
             kind);

    int saved = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0644);

    gzip("-9n", bytes, saved);
    return saved;
}

static int load(int saved)
{
    int fd = memfd_create("fixture", MFD_CLOEXEC | MFD_ALLOW_SEALING);

    gzip("-d", saved, fd);
    REQUIRE_EQ(fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL), 0);
    return fd;
}

#define FIXTURE(name) open(TEST_SOURCE_DIR "/tests/fixtures/" name, O_RDONLY | O_CLOEXEC)

/* As after an upgrade: the keeper has the heap, and its client died while there was no daemon. */
static void take_over(int saved)
{
    struct kept_v1 listed;

    daemon_start("1M");
    daemon_kill();

    int keeper = keeper_dial();

    while (read(keeper, &listed, sizeof(listed)) == sizeof(listed) && listed.name[0] != '\0')
        continue;
    keeper_give_fd(keeper, "v1.segment.default", load(saved));
    close(keeper);
    daemon_start("1M");
    REQUIRE_EQ(ctl_stat("used_blocks"), LASTING_BLOCKS);
    require_check_passes();

    shmheap *heap = client_connect();

    unfurnish(heap);
    shmheap_close(heap);
    wait_for_usage(USAGE_EMPTY);
}

static void *map_buffer(int fd)
{
    void *memory = mmap(NULL, BUFFER_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    REQUIRE(memory != MAP_FAILED);
    return memory;
}

static void attach(int saved)
{
    shmheap *heap = shmheap_attach(map_buffer(load(saved)), BUFFER_BYTES);
    struct shmheap_stats stats = {.size = sizeof(stats)};

    if (!heap)
        FAIL("%s", shmheap_last_error());
    unfurnish(heap);
    REQUIRE_EQ(shmheap_check(heap), 0);
    REQUIRE_EQ(shmheap_stat(heap, &stats), 0);
    REQUIRE_EQ(stats.used_blocks, PRIVATE_BLOCKS);
    shmheap_close(heap);
}

static void furnish_unwatched(void *daemon_gone)
{
    shmheap *heap = client_connect();

    gate_open(daemon_gone);
    gate_wait(daemon_gone, 2);
    furnish(heap);
}

static void furnish_buffer(void *memory)
{
    furnish(shmheap_format(memory, BUFFER_BYTES, NULL));
}

TEST(a_live_heap_of_todays_format_is_taken_over)
{
    struct gate *gate = shared_new(sizeof(*gate));

    daemon_start("1M");

    int segment = daemon_open_segment("default");
    pid_t client = child_start(furnish_unwatched, gate);

    gate_wait(gate, 1);
    daemon_kill();
    gate_open(gate);
    child_join(client);
    take_over(save("segment", segment));
}

TEST(a_buffer_of_todays_format_is_attached)
{
    int fd = memfd_create("buffer", MFD_CLOEXEC);

    REQUIRE_EQ(ftruncate(fd, BUFFER_BYTES), 0);
    child_run(furnish_buffer, map_buffer(fd));
    attach(save("buffer", fd));
}

TEST(a_live_heap_of_version_1_is_taken_over)
{
    take_over(FIXTURE("version-1.segment.gz"));
}

TEST(a_buffer_of_version_1_is_attached)
{
    attach(FIXTURE("version-1.buffer.gz"));
}
