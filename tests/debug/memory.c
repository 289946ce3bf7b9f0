/* Overruns, use after free, the quarantine and the protection of metadata. */
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/debug/expect.h"

#define OVERRUN "shmheap: overrun of %p, a block of %d bytes: byte %d was "
#define AFTER_FREE "shmheap: use after free of %p, a block of %d bytes: "
#define ALLOCATED BY("allocated", "make")

TEST(an_overrun_of_one_byte_is_found_at_the_free_and_spares_the_neighbour)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 64);
    char *neighbour = pattern_alloc(heap, 64, 1);

    REQUIRE_GE(labs(neighbour - block), 64 + 16);
    REQUIRE_EQ(shmheap_usable_size(heap, block), 64);
    poke(block + 64);
    drop(heap, block);
    REQUIRE_REPORT(OVERRUN "written\n" ALLOCATED BY("found", "drop"), block, 64, 64);
    pattern_free(heap, neighbour, 64, 1);
    REQUIRE_NO_REPORT();
}

TEST(a_wider_red_zone_catches_a_longer_jump_in_a_block_that_is_never_freed)
{
    shmheap *heap = debug_start("redzone=1K,leaks=0");
    char *block = make(heap, 100);

    poke(block + 1123);
    finish(heap);
    REQUIRE_REPORT(OVERRUN "written\n" ALLOCATED BY("found", "finish"), block, 100, 1123);
}

FRAME static shmheap_ref offer(shmheap *heap, void *block)
{
    return shmheap_share(heap, block);
}

TEST(an_overrun_is_found_before_the_block_is_shared)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 100);

    poke(block + 101);
    REQUIRE(offer(heap, block));
    drop(heap, block);
    REQUIRE_REPORT(OVERRUN "written\n" ALLOCATED BY("found", "offer"), block, 100, 101);
}

TEST(a_guard_page_stops_a_read_past_the_end)
{
    shmheap *heap = debug_start("guard");
    int page = getpagesize();
    char *block = make(heap, page);

    memset(block, 0, page);
    peek(block + page);
    REQUIRE_REPORT(OVERRUN "accessed\n" ALLOCATED BY("accessed", "peek"), block, page, page);
    drop(heap, block);
    REQUIRE_NO_REPORT();
}

TEST(the_bytes_before_a_guard_page_are_a_red_zone)
{
    shmheap *heap = debug_start("guard");
    char *block = make(heap, 100);

    poke(block + 4000);
    drop(heap, block);
    REQUIRE_REPORT(OVERRUN "written\n" ALLOCATED BY("found", "drop"), block, 100, 4000);
}

TEST(freed_memory_is_filled)
{
    shmheap *heap = debug_start("");
    char *block = pattern_alloc(heap, 100, 1);

    drop(heap, block);
    for (int i = 0; i < 100; i++)
        REQUIRE_EQ(peek(block + i), 0xdd);
}

TEST(a_write_to_a_small_freed_block_is_found_when_it_leaves_quarantine)
{
    shmheap *heap = debug_start("quarantine=200");
    char *block = make(heap, 100);

    drop(heap, block);
    poke(block + 9);
    REQUIRE_EQ(misdrop(heap, make(heap, 100)), 0);
    REQUIRE_REPORT(AFTER_FREE "byte 9 was written\n" ALLOCATED BY("freed", "drop")
                       BY("found", "misdrop"),
                   block, 100);
}

TEST(a_read_of_a_freed_page_faults_with_a_report)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 200000);

    drop(heap, block);
    REQUIRE_EQ(peek(block + 100000), 0xdd);
    REQUIRE_REPORT(AFTER_FREE "byte 100000 was accessed\n" ALLOCATED BY("freed", "drop")
                       BY("accessed", "peek"),
                   block, 200000);
}

TEST(with_guard_pages_a_small_freed_block_faults_too)
{
    shmheap *heap = debug_start("guard");
    char *block = make(heap, 10);

    drop(heap, block);
    peek(block);
    REQUIRE_REPORT(AFTER_FREE "byte 0 was accessed\n" ALLOCATED BY("freed", "drop")
                       BY("accessed", "peek"),
                   block, 10);
}

FRAME static void withdraw(shmheap *heap, const char *name)
{
    REQUIRE_EQ(shmheap_unpublish(heap, name), 0);
}

TEST(a_shared_block_is_quarantined_by_whoever_drops_its_last_hold)
{
    shmheap *heap = debug_start("");
    char *block = make(heap, 200000);

    REQUIRE_EQ(shmheap_publish(heap, "name", block, 1), 0);
    drop(heap, block);
    peek(block + 100000);
    REQUIRE_NO_REPORT();
    withdraw(heap, "name");
    peek(block + 100000);
    REQUIRE_REPORT(AFTER_FREE "byte 100000 was accessed\n" ALLOCATED BY("freed", "withdraw")
                       BY("accessed", "peek"),
                   block, 200000);
}

TEST(a_freed_block_cannot_be_passed_on)
{
    shmheap *heap = debug_start("");
    shmheap_channel *channel = shmheap_channel_open(heap, "mail", NULL);
    shmheap_arena *arena = shmheap_arena_open(heap, "arena", NULL);
    char *block = make(heap, 100);

    drop(heap, block);
    REQUIRE_REFUSED(offer(heap, block), EINVAL);
    REQUIRE_REPORT(AFTER_FREE "it was passed to the library\n" ALLOCATED BY("freed", "drop")
                       BY("passed", "offer"),
                   block, 100);
    REQUIRE_ERROR(shmheap_publish(heap, "name", block, 1), EINVAL);
    REQUIRE_ERROR(shmheap_send(channel, block, 1, 0), EINVAL);
    REQUIRE_ERROR(shmheap_arena_link(arena, NULL, NULL, block), EINVAL);
    REQUIRE_REFUSED(shmheap_usable_size(heap, block), EINVAL);
    REQUIRE_EQ(debug_stats(heap).reports, 5);
    shmheap_arena_close(arena);
    shmheap_channel_close(channel);
}

TEST(under_pressure_the_oldest_quarantined_memory_is_reused_first)
{
    enum {
        COUNT = 16
    };
    shmheap *heap = debug_start("quarantine=16M,redzone=0");
    char *blocks[COUNT];

    for (int i = 0; i < COUNT; i++)
        blocks[i] = make(heap, MIB);
    for (int i = 0; i < COUNT; i++)
        drop(heap, blocks[i * 7 % COUNT]);
    for (int i = 0; i < COUNT; i++) {
        REQUIRE_EQ(debug_stats(heap).quarantined_blocks, COUNT - i);
        REQUIRE(memset(make(heap, MIB), 1, MIB) == blocks[i * 7 % COUNT]);
    }
    REQUIRE_REFUSED(shmheap_alloc(heap, 1), ENOMEM);
    REQUIRE_NO_REPORT();
}

TEST(arenas_and_pools_can_have_quarantined_memory_too)
{
    shmheap *heap = debug_start("quarantine=16M");
    shmheap_arena *arena = shmheap_arena_open(heap, NULL, NULL);
    struct shmheap_pool_opts opts = {.size = sizeof(opts), .object_size = 2 * MIB};
    shmheap_pool *pool = shmheap_pool_open(heap, NULL, &opts);

    drop(heap, make(heap, 15 * MIB));
    poke(shmheap_arena_alloc(arena, 2 * MIB));
    shmheap_arena_close(arena);
    drop(heap, make(heap, 15 * MIB));
    poke(shmheap_pool_get(pool));
    shmheap_pool_close(pool);
    REQUIRE_NO_REPORT();
}

static char *metadata_of(shmheap *heap)
{
    return (char *)shmheap_base(heap) - 64;
}

static void write_metadata(void *heap)
{
    drop(heap, make(heap, 100));
    poke(metadata_of(heap));
}

TEST(a_write_to_metadata_is_stopped_even_under_continue)
{
    shmheap *heap = debug_start("");

    require_death(SIGABRT, write_metadata, heap);
    REQUIRE_REPORT("shmheap: write to the heap's metadata at %p\n" BY("written", "poke"),
                   metadata_of(heap));
    wait_for_usage(USAGE_EMPTY);
}

TEST(the_protection_of_metadata_can_be_switched_off)
{
    child_run(write_metadata, debug_start("protect=0"));
    REQUIRE_NO_REPORT();
}

static char *forbidden_page(void)
{
    return mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

TEST(other_faults_end_the_process_as_usual)
{
    signal(SIGSEGV, SIG_DFL);
    debug_start("");
    require_death(SIGSEGV, poke, forbidden_page());
    REQUIRE_NO_REPORT();
}

static sigjmp_buf escape;
static void *volatile faulted_at;

static void on_fault(int number, siginfo_t *info, void *context)
{
    (void)context;
    faulted_at = info->si_addr;
    siglongjmp(escape, number);
}

TEST(other_faults_go_to_the_program_s_own_handler)
{
    char *page = forbidden_page();

    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO}, NULL);
    debug_start("");
    if (sigsetjmp(escape, 1) == 0)
        poke(page);
    REQUIRE(faulted_at == page);
    REQUIRE_NO_REPORT();
}
