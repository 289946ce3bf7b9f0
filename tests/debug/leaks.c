/* Leaks, at close and through shmheapctl. */
#include <stdlib.h>
#include <string.h>

#include "client/handle.h"
#include "lib/note.h"
#include "tests/debug/expect.h"

#define NO_LEAKS "no client in debug mode has ended with a leak\n"

#define LEAKED                                                                                     \
    "  5000 bytes in 1 block acquired at:\n    #0 borrow\n"                                        \
    "  300 bytes in 3 blocks allocated at:\n    #0 make\n"
#define LISTED                                                                                     \
    "  5,000 bytes in 1 block acquired at:\n    #0 borrow\n"                                       \
    "  300 bytes in 3 blocks allocated at:\n    #0 make\n"

#define REQUIRE_LEAKS(option, expected)                                                            \
    do {                                                                                           \
        char *output_;                                                                             \
        REQUIRE_EQ(ctl_run((const char *[]){"leaks", option, NULL}, &output_), 0);                 \
        REQUIRE_TEXT(reports_simplify(output_), "%s", expected);                                   \
        free(output_);                                                                             \
    } while (0)

FRAME static void borrow(shmheap *heap, const char *name)
{
    REQUIRE(shmheap_lookup(heap, name, NULL));
}

static void leak(shmheap *heap)
{
    char *block = make(heap, 5000);

    REQUIRE_EQ(shmheap_publish(heap, "lent", block, 1), 0);
    drop(heap, block);
    borrow(heap, "lent");
    REQUIRE_EQ(shmheap_unpublish(heap, "lent"), 0);
    for (int i = 0; i < 3; i++) {
        make(heap, 100);
        drop(heap, make(heap, 100));
    }
}

struct leaker {
    const char *name;
    struct gate ready;
};

static void leak_and_park(void *context)
{
    struct leaker *leaker = context;

    debug_prepare("");
    leak(shmheap_connect(NULL, &(struct shmheap_connect_opts){
                                   .size = sizeof(struct shmheap_connect_opts),
                                   .client_name = leaker->name,
                               }));
    gate_open(&leaker->ready);
    child_park();
}

static pid_t leaker_start(const char *name)
{
    struct leaker *leaker = shared_new(sizeof(*leaker));

    leaker->name = name;

    pid_t child = child_start(leak_and_park, leaker);

    gate_wait(&leaker->ready, 1);
    return child;
}

TEST(leaks_are_listed_at_close_by_place_and_do_not_abort)
{
    shmheap *heap = debug_start("abort");

    leak(heap);
    shmheap_close(heap);
    REQUIRE_REPORT("shmheap: leak at close of 5300 bytes in 4 blocks\n" LEAKED);
    require_usage(USAGE_EMPTY);
    REQUIRE_LEAKS(NULL, NO_LEAKS);
}

static void publish_and_look_up(void *heap)
{
    REQUIRE_EQ(shmheap_publish(heap, "kept", make(heap, 100), 100), 0);
    borrow(heap, "kept");
}

TEST(a_block_that_outlives_its_client_is_no_leak)
{
    shmheap *heap = debug_start("");

    publish_and_look_up(heap);
    child_run(publish_and_look_up, heap);
    REQUIRE_LEAKS(NULL, NO_LEAKS);
    shmheap_close(heap);
    REQUIRE_REPORT("shmheap: leak at close of 100 bytes in 1 block\n"
                   "  100 bytes in 1 block allocated at:\n    #0 make\n");
    heap = debug_connect("");
    publish_and_look_up(heap);
    REQUIRE_EQ(shmheap_share(heap, make(heap, 1)) != 0, true);
    shmheap_close(heap);
    REQUIRE_REPORT("shmheap: leak at close of 1 byte in 1 block\n"
                   "  1 byte in 1 block allocated at:\n    #0 make\n");
}

TEST(a_killed_client_s_leaks_are_listed_even_after_its_memory_is_reused)
{
    shmheap *heap = debug_start("quarantine=0");

    child_kill(leaker_start("worker"));
    wait_for_usage(USAGE_EMPTY);
    fill_free(heap, fill_heap(heap, 5000));
    REQUIRE_LEAKS(NULL, "process A (worker) ended with 5,300 bytes in 4 blocks\n" LISTED);
}

TEST(running_clients_are_listed_apart_from_dead_ones)
{
    daemon_start("16M");
    REQUIRE_LEAKS(NULL, NO_LEAKS);
    child_kill(leaker_start("first"));
    child_kill(leaker_start("\033[2J"));
    child_stop(leaker_start("third"));
    REQUIRE_LEAKS(NULL, "process A (first) ended with 5,300 bytes in 4 blocks\n" LISTED "\n"
                        "process B (\\x1b[2J) ended with 5,300 bytes in 4 blocks\n" LISTED);
    REQUIRE_LEAKS("--clear", "");
    REQUIRE_LEAKS(NULL, NO_LEAKS);
    REQUIRE_LEAKS("--running", "process A (third) holds 5,300 bytes in 4 blocks\n" LISTED);
}

TEST(leaks_in_json_have_the_pid_and_the_frames)
{
    daemon_start("16M");

    pid_t child = leaker_start("worker");

    child_kill(child);

    json_t *reply = ctl_json("leaks");
    json_t *first = json_array_get(json_object_get(reply, "leaks"), 0);
    json_t *frame = json_array_get(json_object_get(first, "stack"), 0);

    REQUIRE_EQ(json_array_size(json_object_get(reply, "leaks")), 2);
    REQUIRE_EQ(json_field(first, "pid"), child);
    REQUIRE_EQ(json_field(first, "bytes"), 5000);
    REQUIRE_CONTAINS(json_string_value(json_object_get(frame, "function")), "borrow");
    REQUIRE_CONTAINS(json_string_value(json_object_get(frame, "path")), "/debug-leaks");
    json_decref(reply);
}

TEST(leaks_outlast_a_compaction_and_a_heap_can_be_debugged_again_once_cleared)
{
    daemon_start("16M");
    for (int round = 0; round < 2; round++) {
        child_kill(leaker_start("worker"));
        REQUIRE_EQ(ctl_run((const char *[]){"compact", NULL}, NULL), 0);
        REQUIRE_LEAKS(NULL, "process A (worker) ended with 5,300 bytes in 4 blocks\n" LISTED);
        REQUIRE_LEAKS("--clear", "");
        REQUIRE_EQ(ctl_stat("names"), 0);
        require_usage(USAGE_EMPTY);
    }
}

static void scramble(struct random *random, void *memory, size_t size)
{
    for (size_t i = 0; i < size / 4; i++)
        ((uint32_t *)memory)[i] = (uint32_t)random_next(random) >> random_below(random, 32);
}

TEST(the_daemon_bounds_what_it_lists_from_a_scrambled_ledger)
{
    struct random random = random_new();
    struct ledger ledger;

    daemon_start("4M");
    child_kill(leaker_start("worker"));

    shmheap *heap = client_connect();

    REQUIRE(ledger_peek(&heap->heap, &ledger));

    uint64_t key = atomic_load(&ledger.notes[0].key) >> 40 << 40 | (uint64_t)NOTE_HELD << 36;

    scramble(&random, ledger.blobs, ledger.object.size - sizeof(*ledger.header));
    atomic_store(&ledger.header->blob_end, UINT32_MAX);
    atomic_store(&ledger.header->note_end, UINT32_MAX);
    for (uint32_t i = 0; i < ledger.note_limit; i++)
        atomic_store(&ledger.notes[i].key, key);

    json_t *reply = ctl_json("leaks");

    REQUIRE_EQ(json_array_size(json_object_get(reply, "leaks")), 2000);
    REQUIRE_GE(json_field(reply, "omitted_blocks"), 1);
    json_decref(reply);
    REQUIRE_LEAKS("--clear", "");
    require_usage(USAGE_EMPTY);
}
