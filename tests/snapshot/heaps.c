/* What comes back from a snapshot. Where timing matters the test saves the heap itself, and makes
 * its moves from the saver's progress hook. */
#include <dirent.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/handle.h"
#include "snapshot/save.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"

static shmheap *heap;

static void begin(const char *size)
{
    daemon_start(size);
    heap = client_connect();
}

static void save(void)
{
    REQUIRE_EQ(ctl_run((const char *[]){"snapshot", "saved", NULL}, NULL), 0);
}

static struct snapshot_summary save_with(void (*progress)(uint64_t done, uint64_t total))
{
    shmheap *saver = client_connect();
    struct snapshot_source source = {&saver->heap, saver->attachment.client,
                                     daemon_open_segment("default"), progress};
    struct snapshot_summary summary;
    struct failure failure;

    if (!snapshot_save(&source, "saved", &summary, &failure))
        FAIL("%s", failure.text);
    close(source.segment_fd);
    shmheap_close(saver);
    return summary;
}

static void restart_with(const char *const arguments[])
{
    shmheap_close(heap);
    daemon_stop();
    daemon_start_with(arguments);
    require_check_passes();
    heap = client_connect();
}

static void restore(const char *size)
{
    restart_with((const char *[]){"--restore", "saved", "--size", size, NULL});
}

static void publish(const char *name, void *block, size_t length)
{
    REQUIRE_EQ(shmheap_publish(heap, name, block, length), 0);
    REQUIRE_EQ(shmheap_free(heap, block), 0);
}

static void require_named(const char *name, size_t length, uint64_t tag)
{
    size_t found;
    void *block = shmheap_lookup(heap, name, &found);

    REQUIRE(block);
    REQUIRE_EQ(found, length);
    pattern_free(heap, block, length, tag);
}

static shmheap_arena *open_arena(const char *name)
{
    shmheap_arena *arena = shmheap_arena_open(heap, name, NULL);

    REQUIRE(arena);
    return arena;
}

TEST(names_come_back_with_their_lengths_and_share_their_blocks)
{
    begin("8M");

    void *block = pattern_alloc(heap, 1000, 1);
    size_t usable = shmheap_usable_size(heap, block);

    REQUIRE_EQ(shmheap_publish(heap, "prefix", block, 10), 0);
    publish("whole", block, 1000);
    publish("\xff\n", pattern_alloc(heap, MIB + 1, 2), MIB + 1);
    publish("empty", shmheap_alloc(heap, 0), 0);

    shmheap_arena *unnamed = open_arena(NULL);

    REQUIRE(shmheap_arena_alloc(unnamed, 100) && shmheap_alloc(heap, 100));
    save();
    shmheap_arena_close(unnamed);
    restore("64M");

    REQUIRE_EQ(ctl_stat("size_bytes"), 64 * MIB);
    REQUIRE_EQ(ctl_stat("used_blocks"), 3);
    REQUIRE_EQ(ctl_stat("clients"), 1);
    require_named("prefix", 10, 1);
    require_named("whole", 1000, 1);
    require_named("\xff\n", MIB + 1, 2);
    require_named("empty", 0, 0);
    block = shmheap_lookup(heap, "prefix", NULL);
    REQUIRE(block == shmheap_lookup(heap, "whole", NULL));
    REQUIRE_EQ(shmheap_usable_size(heap, block), usable);
    shmheap_close(heap);
}

/* A smaller heap makes the restore find them new places, and compaction moves them again. */
TEST(alignment_is_kept_wherever_a_block_goes)
{
    char name[32];

    begin("64M");
    REQUIRE(shmheap_alloc(heap, 40 * MIB));
    for (size_t alignment = 16; alignment <= SHMHEAP_ALIGNMENT_MAX; alignment *= 2) {
        void *block = shmheap_aligned_alloc(heap, alignment, 100);

        REQUIRE(block);
        pattern_fill(block, 100, alignment);
        snprintf(name, sizeof(name), "%zu", alignment);
        publish(name, block, 100);
    }
    save();
    for (int larger = 0; larger < 2; larger++) {
        restore(larger ? "64M" : "16M");
        REQUIRE_EQ(ctl_run((const char *[]){"compact", NULL}, NULL), 0);
        for (size_t alignment = 16; alignment <= SHMHEAP_ALIGNMENT_MAX; alignment *= 2) {
            snprintf(name, sizeof(name), "%zu", alignment);
            require_named(name, 100, alignment);
            REQUIRE_EQ((uintptr_t)shmheap_lookup(heap, name, NULL) % alignment, 0);
        }
    }
    shmheap_close(heap);
}

struct link {
    shmheap_offset next;
    uint64_t size;
    char contents[];
};

/* Half of the links come from the arena's own slabs, and half from those of the process. */
static bool push(shmheap_arena *arena, size_t size, bool native)
{
    struct link *first = shmheap_arena_root(arena);
    struct link *link = native ? shmheap_arena_alloc(arena, sizeof(*link) + size)
                               : shmheap_alloc(heap, sizeof(*link) + size);

    if (!link)
        return false;
    *link = (struct link){shmheap_to_offset(shmheap_base(heap), first), size};
    pattern_fill(link->contents, size, shmheap_to_offset(shmheap_base(heap), link));
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, first, link), 0);
    return true;
}

/* Frees every other link on the way, and the rest by removing the arena. */
static size_t verify_and_remove(const char *name)
{
    shmheap_arena *arena = open_arena(name);
    void *base = shmheap_base(heap);
    size_t count = 0;

    for (struct link *link = shmheap_arena_root(arena), *next; link; link = next) {
        REQUIRE_PATTERN(link->contents, link->size, shmheap_to_offset(base, link));
        next = shmheap_follow(base, &link->next);
        if (count++ % 2)
            REQUIRE_EQ(shmheap_arena_free(arena, link), 0);
    }
    shmheap_arena_close(arena);
    REQUIRE_EQ(shmheap_arena_remove(heap, name), 0);
    return count;
}

/* The two sizes of heap have slabs of different sizes. */
TEST(arenas_come_back_at_their_offsets_in_a_larger_heap)
{
    struct random random = random_new();

    begin("16M");

    shmheap_arena *arenas[] = {open_arena("a"), open_arena("b"), open_arena("empty")};

    REQUIRE(push(arenas[0], 100, true));
    REQUIRE_EQ(shmheap_arena_reset(arenas[0]), 0);
    for (int i = 0; i < 1000; i++)
        REQUIRE(push(arenas[i % 2], random_size(&random, 20000), i / 2 % 2));
    for (int i = 0; i < 3; i++)
        shmheap_arena_close(arenas[i]);

    struct usage usage = usage_read();

    save();
    restore("256M");
    require_usage(usage);
    arenas[0] = shmheap_arena_open(
        heap, "empty",
        &(struct shmheap_arena_opts){sizeof(struct shmheap_arena_opts), SHMHEAP_ARENA_EXISTING});
    REQUIRE(arenas[0] && !shmheap_arena_root(arenas[0]));
    shmheap_arena_close(arenas[0]);
    arenas[0] = open_arena("a");
    for (int i = 0; i < 100; i++)
        REQUIRE(push(arenas[0], random_size(&random, 20000), i % 2));
    shmheap_arena_close(arenas[0]);
    REQUIRE_EQ(verify_and_remove("a"), 600);
    REQUIRE_EQ(verify_and_remove("b"), 500);
    require_usage(USAGE_EMPTY);
    REQUIRE(shmheap_alloc(heap, 256 * MIB));
    shmheap_close(heap);
}

TEST(a_full_heap_fits_in_one_of_the_same_size)
{
    struct random random = random_new();
    size_t names = 0, links = 0;
    char name[32];

    begin("4M");

    shmheap_arena *arena = open_arena("list");

    for (size_t most = 100 * KIB; most >= 16;) {
        size_t size = random_below(&random, most) + sizeof(size_t);
        size_t *block = shmheap_alloc(heap, size);

        if (!block) {
            most /= 2;
            continue;
        }
        *block = names;
        snprintf(name, sizeof(name), "%zu", names++);
        publish(name, block, size);
        links += push(arena, size, names % 2);
    }
    shmheap_arena_close(arena);

    struct usage usage = usage_read();

    save();
    restore("4M");
    require_usage(usage);
    REQUIRE_EQ(verify_and_remove("list"), links);
    while (names-- > 0) {
        snprintf(name, sizeof(name), "%zu", names);
        REQUIRE_EQ(*(size_t *)shmheap_lookup(heap, name, NULL), names);
    }
    shmheap_close(heap);
}

static void restore_tuned(const char *tuning)
{
    char text[256];

    snprintf(text, sizeof(text), "[heap default]\nsize = 8M\n%s", tuning);
    file_write("conf", text);
    restart_with((const char *[]){"--config", "conf", "--restore", "saved", NULL});
}

static void restore_untuned(void *unused)
{
    (void)unused;
    REQUIRE(freopen("log", "w", stderr));
    execl(DAEMON_PROGRAM, "shmheapd", "--socket", "other", "--restore", "saved", NULL);
}

TEST(names_fit_any_tuning_and_arenas_need_their_own)
{
    const char *tuning = "classes = 208, 4096\nreserve = 40\n";
    char log[512] = "";

    begin("8M");
    publish("small", pattern_alloc(heap, 200, 1), 200);
    publish("page", pattern_alloc(heap, 4096, 2), 4096);
    save();
    restore_tuned("classes = 256, 8192\nreserve = 40\nstrict = yes\n");
    save();
    restore_tuned(tuning);
    require_named("small", 200, 1);
    require_named("page", 4096, 2);

    shmheap_arena *arena = open_arena("list");

    for (int i = 0; i < 100; i++)
        REQUIRE(push(arena, i % 2 ? 180 : 4000, i / 2 % 2));
    shmheap_arena_close(arena);
    save();
    restore_tuned(tuning);
    REQUIRE_EQ(verify_and_remove("list"), 100);
    shmheap_close(heap);

    REQUIRE_EQ(WEXITSTATUS(child_wait(child_start(restore_untuned, NULL))), 1);

    FILE *file = fopen("log", "re");

    REQUIRE(file && fgets(log, sizeof(log), file) && fclose(file) == 0);
    REQUIRE_CONTAINS(log, "no place for a block of 208 bytes");
}

TEST(untouched_pages_take_no_memory_and_no_disk)
{
    begin("600M");

    char *block = shmheap_alloc(heap, 512 * MIB);

    REQUIRE(block);
    pattern_fill(block + 300 * MIB + 1, 5000, 1);
    publish("sparse", block, 512 * MIB);
    REQUIRE_LE(save_with(NULL).file_bytes, 16 * KIB);
    REQUIRE_LE(ctl_stat("resident_bytes"), 8 * MIB);

    /* With no size given, the heap is as large as the one that was saved. */
    restart_with((const char *[]){"--restore", "saved", NULL});
    REQUIRE_EQ(ctl_stat("size_bytes"), 600 * MIB);
    REQUIRE_LE(ctl_stat("resident_bytes"), 8 * MIB);
    block = shmheap_lookup(heap, "sparse", NULL);
    REQUIRE_PATTERN(block + 300 * MIB + 1, 5000, 1);
    REQUIRE(block[300 * MIB] == 0 && block[512 * MIB - 1] == 0);
    shmheap_close(heap);
}

static unsigned calls;

/* The replacement of the third name takes the place that the first block was saved from. */
static void replace_names(uint64_t done, uint64_t total)
{
    (void)done, (void)total;
    if (++calls == 1)
        REQUIRE_EQ(shmheap_unpublish(heap, "first"), 0);
    if (calls != 2)
        return;
    publish("third", pattern_alloc(heap, 50 * KIB, 5), 50 * KIB);
    REQUIRE_EQ(shmheap_unpublish(heap, "fourth"), 0);
}

TEST(a_name_that_changes_meanwhile_comes_back_with_one_whole_value)
{
    const char *const names[] = {"first", "second", "third", "fourth"};

    begin("4M");
    for (uint64_t i = 0; i < 4; i++)
        publish(names[i], pattern_alloc(heap, 100 * KIB, i), 100 * KIB);
    REQUIRE_EQ(save_with(replace_names).names, 3);
    REQUIRE_EQ(ctl_stat("used_blocks"), 2);
    restore("4M");
    require_named("first", 100 * KIB, 0);
    require_named("second", 100 * KIB, 1);
    require_named("third", 50 * KIB, 5);
    shmheap_close(heap);
}

static shmheap_arena *busy;
static unsigned pushes_left;

static void push_more(uint64_t done, uint64_t total)
{
    (void)done, (void)total;
    if (pushes_left > 0 && pushes_left--)
        REQUIRE(push(busy, 100, true));
}

TEST(an_arena_that_changes_once_is_copied_again)
{
    begin("4M");
    busy = open_arena("busy");
    REQUIRE(push(busy, 100, true));
    pushes_left = 1;
    REQUIRE_EQ(save_with(push_more).torn_arenas, 0);
    shmheap_arena_close(busy);
    restore("4M");
    REQUIRE_EQ(verify_and_remove("busy"), 2);
    shmheap_close(heap);
}

static void store_more(uint64_t done, uint64_t total)
{
    (void)done, (void)total;
    ((struct link *)shmheap_arena_root(busy))->contents[0]++;
}

TEST(an_arena_that_never_rests_is_reported_as_torn)
{
    begin("4M");
    busy = open_arena("quiet");
    REQUIRE(push(busy, 100, true));
    shmheap_arena_close(busy);
    busy = open_arena("busy");
    REQUIRE(push(busy, 100, true));

    struct snapshot_summary summary = save_with(store_more);

    REQUIRE_EQ(summary.torn_arenas, 1);
    REQUIRE(strcmp(summary.first_torn, "busy") == 0);
    shmheap_arena_close(busy);
    restore("4M");
    REQUIRE_EQ(verify_and_remove("quiet"), 1);
    shmheap_close(heap);
}

/* Places pass between names and two arenas all the time. */
static void churn(void *started)
{
    struct random random = random_new();
    shmheap_arena *arenas[] = {open_arena("a"), open_arena("b")};
    char name[32];

    for (uint64_t step = 0;; step++) {
        size_t size = random_size(&random, 30000);

        snprintf(name, sizeof(name), "%d", (int)(step % 50));
        publish(name, pattern_alloc(heap, size, size), size);
        REQUIRE(push(arenas[step % 2], size, step / 2 % 2));
        if (random_below(&random, 50) == 0)
            REQUIRE_EQ(shmheap_arena_reset(arenas[step % 2]), 0);
        if (step == 50)
            gate_open(started);
    }
}

static int require_whole(void *count, const char *name, size_t length)
{
    require_named(name, length, length);
    ++*(int *)count;
    return 0;
}

TEST(a_snapshot_of_a_busy_heap_can_always_be_restored)
{
    struct gate *started = shared_new(sizeof(*started));

    begin("32M");
    for (unsigned round = 1; round <= (TEST_SANITIZED ? 1 : 5); round++) {
        pid_t writer = child_start(churn, started);
        int count = 0;

        gate_wait(started, round);
        save();
        child_kill(writer);
        restore("32M");
        REQUIRE_EQ(shmheap_list(heap, require_whole, &count), 0);
        REQUIRE_EQ(count, 50);
    }
    shmheap_close(heap);
}

static void halt_halfway(uint64_t done, uint64_t total)
{
    if (done > total / 2)
        raise(SIGSTOP);
}

static void save_and_halt(void *unused)
{
    (void)unused;
    save_with(halt_halfway);
}

static bool is_litter(const struct dirent *entry)
{
    return strstr(entry->d_name, "saved") && strcmp(entry->d_name, "saved") != 0;
}

TEST(a_stopped_saver_delays_nobody_and_a_killed_one_leaves_no_trace)
{
    int status;

    begin("8M");
    publish("name", pattern_alloc(heap, 100, 1), 100);
    save();
    publish("name", pattern_alloc(heap, 2 * MIB, 2), 2 * MIB);

    pid_t saver = child_start(save_and_halt, NULL);

    REQUIRE(waitpid(saver, &status, WUNTRACED) == saver && WIFSTOPPED(status));
    REQUIRE_EQ(shmheap_unpublish(heap, "name"), 0);
    REQUIRE_EQ(ctl_stat("used_bytes"), 2 * MIB);
    child_kill(saver);
    wait_for_usage(USAGE_EMPTY);

    DIR *directory = opendir(".");

    REQUIRE(directory);
    for (const struct dirent *entry; (entry = readdir(directory));)
        REQUIRE(!is_litter(entry));
    closedir(directory);
    restore("8M");
    require_named("name", 100, 1);
    shmheap_close(heap);
}

/* The fixture was written by the first release, and must never be made again. */
TEST(a_file_of_format_version_1_is_restored)
{
    daemon_start_with(
        (const char *[]){"--restore", TEST_SOURCE_DIR "/tests/fixtures/version-1.snapshot", NULL});
    heap = client_connect();

    size_t length;
    const char *block = shmheap_lookup(heap, "greeting", &length);

    REQUIRE(block && length == 5 && memcmp(block, "hello", 5) == 0);
    REQUIRE(shmheap_lookup(heap, "alias", &length) == block && length == 4);
    block = shmheap_lookup(heap, "zeros", &length);
    REQUIRE(block && length == 20000 && (uintptr_t)block % (64 * KIB) == 0 && block[19999] == 0);

    shmheap_arena *arena = open_arena("list");
    const struct link *link = shmheap_arena_root(arena);
    const char *const words[] = {"three", "two", "one"};

    for (int i = 0; i < 3; i++, link = shmheap_follow(shmheap_base(heap), &link->next))
        REQUIRE(link && strcmp(link->contents, words[i]) == 0);
    REQUIRE(!link);
    REQUIRE_EQ(ctl_stat("used_blocks"), 5);
    require_check_passes();
    shmheap_arena_close(arena);
    shmheap_close(heap);
}
