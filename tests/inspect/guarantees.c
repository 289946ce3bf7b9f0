/* What holds for every kind of inspection: who may ask, what it costs the heap, and that neither a
 * busy heap nor a damaged one can upset the daemon. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/segment.h"
#include "lib/pool_state.h"
#include "lib/record.h"
#include "lib/tour.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"
#include "tests/harness/varlink.h"

enum {
    READER = 4002,
    STRANGER = 4004,
};

/* `parameters` has no braces, and "'" for a double quote. Returns the whole reply. */
__attribute__((format(printf, 2, 3))) static json_t *ask(const char *method, const char *parameters,
                                                         ...)
{
    char inner[128], request[256];
    int fd = daemon_dial();
    va_list arguments;

    va_start(arguments, parameters);
    vsnprintf(inner, sizeof(inner), parameters, arguments);
    va_end(arguments);
    snprintf(request, sizeof(request), "{'method':'io.shmheap.%s','parameters':{%s}}", method,
             inner);
    for (char *quote = request; (quote = strchr(quote, '\''));)
        *quote = '"';
    test_context("%s", request);
    varlink_send(fd, request);

    json_t *reply = varlink_receive(fd);
    close(fd);
    return reply;
}

/* Takes the reply. "" if it has no error. */
static const char *error_of(json_t *reply)
{
    static char name[64];
    const char *error = json_string_value(json_object_get(reply, "error"));

    snprintf(name, sizeof(name), "%s", error ? strrchr(error, '.') + 1 : "");
    json_decref(reply);
    return name;
}

static void require_all_answer(const char *heap, const char *error)
{
    static const struct {
        const char *method, *parameters;
    } calls[] = {
        {"GetStats", ""},    {"ListClients", ""},
        {"GetOverview", ""}, {"GetMetrics", ""},
        {"GetMap", ""},      {"ListBlocks", ""},
        {"ListEvents", ""},  {"ListBlocks", ",'name':'absent'"},
    };

    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        const char *got =
            error_of(ask(calls[i].method, "'heap':'%s'%s", heap, calls[i].parameters));
        if (strcmp(got, error) != 0)
            FAIL("the error is \"%s\", not \"%s\"", got, error);
    }
}

static void publish(shmheap *heap, const char *name, size_t size)
{
    void *block = shmheap_alloc(heap, size);

    REQUIRE_EQ(shmheap_publish(heap, name, block, size), 0);
    shmheap_free(heap, block);
}

/* Gives the heap a holder of each kind. */
static void furnish(shmheap *heap)
{
    struct shmheap_pool_opts small = {.size = sizeof(small), .object_size = 48, .initial_count = 9};
    struct shmheap_pool_opts large = {
        .size = sizeof(large), .object_size = 1 << 16, .initial_count = 2};
    shmheap_channel *channel = shmheap_channel_open(heap, "channel", NULL);
    shmheap_arena *arena = shmheap_arena_open(heap, "arena", NULL);

    publish(heap, "untouched", MIB);
    REQUIRE(shmheap_alloc(heap, 16));
    REQUIRE(shmheap_arena_alloc(arena, 100));
    shmheap_arena_close(arena);
    REQUIRE(shmheap_pool_open(heap, "small", &small) && shmheap_pool_open(heap, "large", &large));
    REQUIRE_EQ(shmheap_send(channel, shmheap_alloc(heap, 200), 200, 0), 0);
}

static void look_as_reader(void *unused)
{
    (void)unused;
    user_become(READER, 0);
    require_all_answer("default", "");
    require_all_answer("private", "PermissionDenied");
    REQUIRE(!*error_of(ask("InspectBlock", "'name':'untouched'")));
    REQUIRE_CONTAINS(error_of(ask("InspectBlock", "'heap':'private','name':'a'")),
                     "PermissionDenied");

    json_t *reply = ask("GetMetrics", "%s", "");
    const char *text =
        json_string_value(json_object_get(json_object_get(reply, "parameters"), "text"));
    REQUIRE_CONTAINS(text, "heap=\"default\"");
    REQUIRE(!strstr(text, "private"));
    json_decref(reply);
}

static void look_as_stranger(void *unused)
{
    (void)unused;
    user_become(STRANGER, 0);
    require_all_answer("default", "PermissionDenied");
}

static void start_with_a_reader(void)
{
    users_require();
    file_write("conf", "[heap default]\nsize = 4M\nread_users = 4002\n[heap private]\nsize = 1M\n");
    daemon_start_with((const char *const[]){"--config", "conf", NULL});
}

TEST(only_those_who_may_read_a_heap_see_into_it)
{
    start_with_a_reader();
    publish(client_connect(), "untouched", 100);
    child_run(look_as_reader, NULL);
    child_run(look_as_stranger, NULL);
}

static void wait_as_reader(void *waiting)
{
    user_become(READER, 0);

    int fd = daemon_dial();
    varlink_send(fd, "{\"method\":\"io.shmheap.ListEvents\",\"parameters\":{\"wait\":true}}");
    require_all_answer("default", "");
    gate_open(waiting);
    REQUIRE_CONTAINS(varlink_receive_text(fd), "PermissionDenied");
}

TEST(a_follower_whose_access_is_taken_away_hears_no_more)
{
    struct gate *waiting = shared_new(sizeof(*waiting));

    start_with_a_reader();

    pid_t reader = child_start(wait_as_reader, waiting);
    gate_wait(waiting, 1);
    file_write("conf",
               "[heap default]\nsize = 4M\n[heap private]\nsize = 1M\n[heap new]\nsize = 1M\n");
    kill(daemon_pid(), SIGHUP);
    WAIT_FOR(!*error_of(ask("GetStats", "'heap':'new'")));
    shmheap_close(client_connect());
    child_join(reader);
}

static uint64_t committed_bytes(void)
{
    int segment = daemon_open_segment("default");
    struct stat status;

    REQUIRE(fstat(segment, &status) == 0);
    close(segment);
    return (uint64_t)status.st_blocks * S_BLKSIZE;
}

static void look_everywhere(shmheap_ref stale)
{
    require_all_answer("default", "");
    error_of(ask("InspectBlock", "'name':'untouched','skip':500000,'bytes':65536"));
    for (uint64_t i = 0; i < 24; i++) {
        error_of(ask("InspectBlock", "'name':'absent %" PRIu64 "'", i));
        error_of(ask("InspectBlock", "'offset':%" PRIu64 ",'bytes':9999", i * i * i * MIB));
        error_of(ask("InspectBlock", "'ref':'%" PRIx64 "'", stale + i * RECORD_GROUP));
        error_of(ask("ListBlocks", "'cursor':%" PRIu64 ",'min_size':9999", i * i * i * MIB + 8));
    }
}

static void require_looking_commits_nothing(shmheap_ref stale)
{
    uint64_t before = committed_bytes();

    look_everywhere(stale);
    REQUIRE_EQ(committed_bytes(), before);
}

TEST(inspection_commits_no_memory)
{
    static void *blocks[2000];

    file_write("conf", "[heap default]\nsize = 64G\novercommit = yes\ncompact = no\n");
    daemon_start_with((const char *const[]){"--config", "conf", NULL});
    require_looking_commits_nothing(1);

    shmheap *heap = client_connect();
    shmheap_ref stale = 0;
    furnish(heap);
    REQUIRE(shmheap_alloc(heap, 4 * GIB));
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        shmheap_ref ref = shmheap_share(heap, blocks[i] = shmheap_alloc(heap, 16 + i * 64));
        stale = stale != 0 ? stale : ref;
    }
    REQUIRE(shmheap_alloc(heap, GIB));
    require_looking_commits_nothing(stale);

    /* Compaction punches holes in the records and the slots. */
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        shmheap_free(heap, blocks[i]);
    uint64_t before = committed_bytes();
    REQUIRE(!*error_of(ask("Compact", "%s", "")));
    REQUIRE_LE(committed_bytes() + 64 * KIB, before);
    require_looking_commits_nothing(stale);
    REQUIRE(!*error_of(ask("InspectBlock", "'name':'untouched'")));
}

static void *allocate_a_thousand(void *heap)
{
    for (int i = 0; i < 1000; i++)
        shmheap_free(heap, pattern_alloc(heap, i == 0 ? MIB : 64, 1));
    return NULL;
}

static void visit_and_allocate(void *unused)
{
    (void)unused;
    allocate_a_thousand(client_connect());
}

TEST(allocations_are_counted_for_their_client_whoever_had_the_seat)
{
    daemon_start("4M");
    child_run(visit_and_allocate, NULL);
    wait_for_usage(USAGE_EMPTY);

    shmheap *heap = client_connect();
    for (int i = 0; i < 3; i++)
        thread_join(thread_start(allocate_a_thousand, heap));
    allocate_a_thousand(heap);

    json_t *clients = ctl_json("clients");
    REQUIRE_EQ(json_field(json_array_get(clients, 0), "allocations"), 4000);
    REQUIRE_EQ(ctl_stat("allocations"), 5000);
    json_decref(clients);
}

TEST(a_block_with_many_holders_counts_once_for_each_and_lists_them_all)
{
    char name[32];

    daemon_start("4M");

    shmheap *heap = client_connect();
    void *block = shmheap_alloc(heap, MIB);
    shmheap_ref ref = shmheap_share(heap, block);

    /* The clients fill the block's own record, so the names are all in its extensions. */
    for (int i = 1; i < 10; i++)
        REQUIRE(shmheap_acquire(client_connect(), ref));
    for (int i = 0; i < 10; i++) {
        snprintf(name, sizeof(name), "name %d", i);
        REQUIRE_EQ(shmheap_publish(heap, name, block, 1), 0);
    }
    REQUIRE_CONTAINS(varlink_call("io.shmheap.GetStats", "{}"),
                     "{'kind':'name','used_bytes':1048576,'used_blocks':1}");

    json_t *clients = ctl_json("clients");
    for (size_t i = 0; i < 10; i++)
        REQUIRE_EQ(json_field(json_array_get(clients, i), "used_bytes"), MIB);
    json_decref(clients);
    REQUIRE_CONTAINS(varlink_call("io.shmheap.ListBlocks", "{'name':'name 9'}"),
                     "'holder_count':20");
    REQUIRE_CONTAINS(varlink_call("io.shmheap.InspectBlock", "{'name':'name 0'}"), "'name 9'");
}

static void republish_for_ever(void *started)
{
    shmheap *heap = client_connect();

    for (unsigned i = 0;; i++) {
        size_t size = 16 + i % 3000;
        void *block = shmheap_alloc(heap, size);

        REQUIRE(block);
        memset(block, (char)size, size);
        REQUIRE_EQ(shmheap_publish(heap, "changing", block, size), 0);
        shmheap_free(heap, block);
        if (i == 0)
            gate_open(started);
    }
}

TEST(a_dump_of_a_name_that_keeps_changing_is_of_one_block)
{
    struct gate *started = shared_new(sizeof(*started));

    daemon_start("16M");

    pid_t writer = child_start(republish_for_ever, started);
    gate_wait(started, 1);
    for (int i = 0; i < TEST_SCALED(320); i++) {
        json_t *reply = ask("InspectBlock", "'name':'changing','bytes':4096");
        const json_t *found = json_object_get(reply, "parameters");
        const char *hex = json_string_value(json_object_get(found, "data_hex"));
        char expected[3];

        if (!hex) {
            REQUIRE_CONTAINS(error_of(reply), "Busy");
            continue;
        }
        snprintf(expected, sizeof(expected), "%02x", (unsigned char)json_field(found, "length"));
        REQUIRE_EQ(strlen(hex), 2 * json_field(found, "length"));
        for (; *hex; hex += 2)
            REQUIRE(memcmp(hex, expected, 2) == 0);
        json_decref(reply);
    }
    require_all_answer("default", "");
    child_kill(writer);
}

/* Each round changes a byte of a word that inspection follows, and then puts it back. */
TEST(damaged_words_do_not_upset_the_daemon)
{
    struct random random = random_new();
    struct stretch stretch;
    struct heap heap;
    struct host host;
    size_t size, count = 0;
    volatile unsigned char *words[256];

    file_write("conf", "[heap default]\nsize = 4M\ncheck_interval = 3600\n");
    daemon_start_with((const char *const[]){"--config", "conf", NULL});
    furnish(client_connect());
    segment_host(&host, -1);

    void *segment = daemon_map_segment("default", &size);
    REQUIRE_EQ(heap_open(&heap, segment, size, &host), CAUSE_NONE);
    for (uint64_t offset = 0; tour_next(&heap, &offset, &stretch);) {
        const struct space *space = stretch.first.space;
        words[count++] = (void *)&space->pages[stretch.first.page];
        words[count++] = (void *)&space->links[stretch.first.page];
        if (page_is_slab(stretch.first.word))
            words[count++] = (void *)class_slots(
                &space->classes[slab_word_class(stretch.first.word)], stretch.first.page);
    }
    for (size_t i = 8; i < 8 * 8; i++)
        words[count++] = (void *)((uint64_t *)(void *)heap.records + i);

    for (int round = 0; round < TEST_SCALED(96); round++) {
        volatile unsigned char *byte =
            words[random_below(&random, count)] + random_below(&random, 8);
        unsigned char saved = *byte;

        *byte ^= (unsigned char)(1 + random_below(&random, 255));
        require_all_answer("default", "");
        error_of(ask("InspectBlock", "'name':'untouched','bytes':100"));
        *byte = saved;
    }
    require_check_passes();
}
