/* What compaction moves, what it leaves, and how much memory it gives back. */
#include "lib/compact.h"

#include <stdio.h>

#include "lib/stats.h"
#include "tests/harness/bare.h"
#include "tests/harness/harness.h"
#include "tests/harness/process.h"

static struct heap *heap;
static struct actor *user;
static struct actor *compactor;

static void open_heap(uint64_t size)
{
    heap = bare_heap(size);
    user = bare_actor(heap);
    compactor = bare_actor(heap);
}

static uint64_t resident(void)
{
    return file_resident_bytes(heap->host.fd);
}

static const struct stats *count(void)
{
    static struct stats_scan scan;

    stats_begin(&scan, heap);
    while (!stats_step(&scan))
        continue;
    return &scan.stats;
}

static void require_sound(void)
{
    REQUIRE_EQ(bare_check(heap, NULL, NULL).damage_count, 0);
}

/* Returns how many blocks moved. */
static uint64_t compact(void)
{
    struct compaction compaction;

    compaction_begin(&compaction, compactor, false);
    while (!compaction_step(&compaction))
        continue;
    return compaction.pack.moved_blocks;
}

static const char *name_of(uint64_t number)
{
    static char name[32];

    snprintf(name, sizeof(name), "block-%ju", (uintmax_t)number);
    return name;
}

static struct key key_of(uint64_t number)
{
    struct key key;

    REQUIRE_EQ(key_init(&key, heap, NAMES_BLOCKS, name_of(number)), CAUSE_NONE);
    return key;
}

/* Leaves the block held by its name alone, and returns its ref. */
static uint64_t hand_over(uint64_t number, struct block block)
{
    uint64_t ref = bare_share(user, &block);

    bare_publish(user, name_of(number), &block);
    REQUIRE_EQ(hold_drop(user, &block), CAUSE_NONE);
    return ref;
}

static struct block filled(uint64_t size, uint64_t tag)
{
    struct block block = bare_alloc(user, size);

    pattern_fill(block_address(&block), block.size, tag);
    return block;
}

static uint64_t publish(uint64_t number, uint64_t size)
{
    return hand_over(number, filled(size, number));
}

static void unpublish(uint64_t number)
{
    struct key key = key_of(number);

    REQUIRE_EQ(name_unpublish(user, &key), CAUSE_NONE);
}

/* Verifies a named block and returns where it is. */
static uint64_t verify(uint64_t number)
{
    struct key key = key_of(number);
    struct name_info info;
    struct block block;
    void *address;

    REQUIRE_EQ(name_lookup(user, &key, OBJECT_BLOCK, &address, &info), CAUSE_NONE);
    REQUIRE_EQ(block_find_address(&heap->spaces[SPACE_BLOCKS], address, &block), CAUSE_NONE);
    REQUIRE_EQ(block.size, info.length);
    REQUIRE_PATTERN(address, block.size, number);
    REQUIRE_EQ(hold_drop(user, &block), CAUSE_NONE);
    return block.offset;
}

static void release(struct block block)
{
    REQUIRE_EQ(hold_drop(user, &block), CAUSE_NONE);
}

/* Publishes blocks 0 to count - 1 and keeps every tenth. */
static void thin_out(uint64_t total, uint64_t size)
{
    for (uint64_t i = 0; i < total; i++)
        publish(i, size);
    for (uint64_t i = 0; i < total; i++)
        if (i % 10 != 0)
            unpublish(i);
}

TEST(a_tenth_of_the_names_take_about_a_tenth_of_the_memory)
{
    const uint64_t total = 40000;

    open_heap(256 * MIB);
    thin_out(total, 1000);
    compact();
    /* The blocks that are left, their nodes, and a record for every block that there was. */
    REQUIRE_LE(resident(), total / 10 * (1024 + 96) + total * sizeof(struct record) + 3 * MIB / 4);
    REQUIRE_EQ(count()->names, total / 10);
    require_sound();
    for (uint64_t i = 0; i < total; i += 10) {
        verify(i);
        unpublish(i);
    }
    compact();

    uint64_t floor = resident();

    REQUIRE_LE(floor, 3 * MIB / 4);

    /* No scan brings the pages back. */
    REQUIRE_EQ(count()->used_blocks, 0);
    require_sound();
    bare_reap(user);
    REQUIRE_EQ(resident(), floor);
}

TEST(records_and_slots_that_were_given_back_serve_again)
{
    open_heap(64 * MIB);
    for (int round = 0; round < 3; round++) {
        for (uint64_t i = 0; i < 5000; i++)
            publish(i, 16);
        REQUIRE_EQ(count()->names, 5000);

        uint32_t end = records_end(heap);

        for (uint64_t i = 0; i < 5000; i++) {
            verify(i);
            unpublish(i);
        }
        compact();
        for (uint64_t i = 0; i < 5000; i++) {
            struct block block = bare_alloc(user, 16);

            bare_share(user, &block);
        }
        REQUIRE_EQ(records_end(heap), end);
        bare_reap(user);
        REQUIRE_EQ(count()->used_blocks, 0);
        require_sound();
        user = bare_actor(heap);
    }
}

TEST(refs_outlast_a_move_and_stale_ones_stay_stale)
{
    uint64_t refs[2000];
    void *address;

    open_heap(64 * MIB);
    for (uint64_t i = 0; i < COUNT_OF(refs); i++)
        refs[i] = publish(i, 500);
    for (uint64_t i = 0; i < COUNT_OF(refs) - 10; i++)
        unpublish(i);
    REQUIRE_EQ(compact(), 10);
    for (uint64_t i = 0; i < COUNT_OF(refs); i++) {
        bool live = i >= COUNT_OF(refs) - 10;

        REQUIRE_EQ(hold_acquire(user, refs[i], OBJECT_BLOCK, &address),
                   live ? CAUSE_NONE : CAUSE_STALE_REF);
        REQUIRE(!live || pattern_matches(address, 500, i));
    }
    require_sound();
}

TEST(runs_make_way_for_a_large_one)
{
    open_heap(16 * MIB);
    for (uint64_t i = 0; i < 16; i++)
        publish(i, MIB);
    for (uint64_t i = 1; i < 16; i += 2)
        unpublish(i);
    REQUIRE_EQ(count()->largest_free_bytes, MIB);
    REQUIRE_EQ(compact(), 4);
    REQUIRE_EQ(count()->largest_free_bytes, 8 * MIB);
    for (uint64_t i = 0; i < 16; i += 2)
        verify(i);
    REQUIRE_EQ(compact(), 0);
    require_sound();
}

TEST(a_block_that_a_process_holds_stays_put)
{
    static const uint64_t sizes[] = {100, 100 * KIB};

    open_heap(64 * MIB);
    for (uint64_t i = 0; i < COUNT_OF(sizes); i++) {
        struct block below = bare_alloc(user, MIB);
        struct block block = filled(sizes[i], i);

        bare_publish(user, name_of(i), &block);
        release(below);
        REQUIRE_EQ(compact(), 0);
        REQUIRE_EQ(verify(i), block.offset);
        release(block);
        REQUIRE_EQ(compact(), 1);
        REQUIRE(verify(i) < block.offset);
    }
}

TEST(a_block_with_many_names_moves_once_for_all)
{
    open_heap(64 * MIB);

    struct block below = bare_alloc(user, MIB);
    struct block block = filled(100, 0);

    for (uint64_t i = 0; i < 100; i++)
        bare_publish(user, name_of(i), &block);
    release(block);
    release(below);
    REQUIRE_EQ(compact(), 1);
    REQUIRE_EQ(verify(0), 0);
    REQUIRE_EQ(count()->names, 100);
    require_sound();
}

TEST(a_moved_block_keeps_its_alignment)
{
    for (uint64_t alignment = 32; alignment <= BLOCK_ALIGNMENT_MAX; alignment *= 4) {
        struct block block;
        void *address = NULL;

        open_heap(64 * MIB);
        bare_alloc(user, 64 * KIB);

        struct block below = bare_alloc(user, 8 * MIB);

        REQUIRE_EQ(block_alloc(user, SPACE_BLOCKS, 100, alignment, &address), CAUSE_NONE);
        REQUIRE_EQ(block_find_address(below.space, address, &block), CAUSE_NONE);
        pattern_fill(address, block.size, 0);
        hand_over(0, block);
        release(below);
        REQUIRE_GE(compact(), 1);
        REQUIRE(verify(0) < block.offset);
        REQUIRE_EQ(verify(0) % alignment, 0);
    }
}

TEST(an_untouched_block_stays_out_of_memory_when_it_moves)
{
    open_heap(256 * MIB);

    struct block below = filled(20 * MIB, 1);
    struct block block = bare_alloc(user, 16 * MIB);
    char *bytes = block_address(&block);
    void *address;

    bytes[10 * MIB] = 'x';

    uint64_t ref = hand_over(0, block);

    release(below);
    REQUIRE_EQ(compact(), 1);
    REQUIRE_LE(resident(), MIB);
    REQUIRE_EQ(hold_acquire(user, ref, OBJECT_BLOCK, &address), CAUSE_NONE);
    bytes = address;
    for (uint64_t at = 0; at < block.size; at += 64 * KIB)
        REQUIRE_EQ(bytes[at], at == 10 * MIB ? 'x' : 0);
}

TEST(a_slab_that_must_stay_gives_back_its_unused_pages)
{
    static struct block blocks[64 * 200];

    open_heap(64 * MIB);
    for (uint64_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = filled(1024, i);
    for (uint64_t i = 0; i < COUNT_OF(blocks); i++)
        if (i % 64 != 29)
            release(blocks[i]);
    REQUIRE_EQ(compact(), 0);
    REQUIRE_LE(resident(), 200 * (uint64_t)heap->host.page_size + 512 * KIB);
    for (uint64_t i = 29; i < COUNT_OF(blocks); i += 64)
        REQUIRE_PATTERN(block_address(&blocks[i]), 1024, i);
    require_sound();
}

TEST(a_lookup_in_the_middle_of_a_move_wins)
{
    struct compaction compaction;
    struct name_info info;
    void *address;

    open_heap(64 * MIB);

    struct block below = bare_alloc(user, 16 * MIB);
    struct block block = filled(16 * MIB, 1);
    struct key key = key_of(0);

    hand_over(0, block);
    release(below);
    compaction_begin(&compaction, compactor, false);
    while (compaction.pack.move.copied == 0)
        REQUIRE(!compaction_step(&compaction));
    REQUIRE_EQ(name_lookup(user, &key, OBJECT_BLOCK, &address, &info), CAUSE_NONE);
    REQUIRE(address == block_address(&block));
    pattern_fill(address, block.size, 0);
    release(block);
    while (!compaction_step(&compaction))
        continue;
    verify(0);
    REQUIRE_EQ(count()->used_blocks, 1);
    require_sound();
}

TEST(leaving_off_in_the_middle_of_a_move_loses_nothing)
{
    struct compaction compaction;

    open_heap(64 * MIB);

    struct block below = bare_alloc(user, 16 * MIB);

    publish(0, 16 * MIB);
    release(below);
    compaction_begin(&compaction, compactor, false);
    while (compaction.pack.move.copied == 0)
        REQUIRE(!compaction_step(&compaction));
    compaction_cancel(&compaction);
    REQUIRE_EQ(count()->used_blocks, 1);
    REQUIRE_EQ(compact(), 1);
    REQUIRE_EQ(verify(0), 0);
}

enum {
    WORKERS = 2,
    NAMES_EACH = 400,
};

struct worker {
    struct actor *actor;
    uint64_t first;
    uint64_t seed;
    _Atomic uint64_t turns;
    atomic_bool stop;
};

/* Rewrites its blocks in place too: a write that went to a losing copy would show. */
static void work(void *context)
{
    struct worker *worker = context;
    struct random random = {worker->seed};
    uint64_t tags[NAMES_EACH] = {0};
    struct name_info info;
    void *address;

    user = worker->actor;
    for (; !worker->stop; worker->turns++) {
        uint64_t i = random_below(&random, NAMES_EACH);
        struct key key = key_of(worker->first + i);

        if (tags[i] == 0) {
            tags[i] = random_next(&random) | 1;
            hand_over(worker->first + i, filled(random_size(&random, 40 * KIB), tags[i]));
            continue;
        }
        REQUIRE_EQ(name_lookup(user, &key, OBJECT_BLOCK, &address, &info), CAUSE_NONE);
        REQUIRE_PATTERN(address, info.length, tags[i]);
        pattern_fill(address, info.length, tags[i] += 2);
        REQUIRE_EQ(hold_release(user, info.ref), CAUSE_NONE);
        if (random_below(&random, 8) == 0) {
            unpublish(worker->first + i);
            tags[i] = 0;
        }
    }
}

static void compact_for_ever(void *context)
{
    struct compaction compaction;

    for (;;) {
        compaction_begin(&compaction, compactor, false);
        while (!compaction_step(&compaction))
            continue;
        if (compaction.pack.moved_blocks != 0)
            gate_open(context);
    }
}

TEST(busy_clients_lose_nothing_to_compactors_that_are_killed)
{
    struct random random = random_new();
    struct worker *workers = shared_new(WORKERS * sizeof(*workers));
    struct gate *progress = shared_new(sizeof(*progress));
    pid_t children[WORKERS];

    open_heap(64 * MIB);
    for (int i = 0; i < WORKERS; i++) {
        workers[i] = (struct worker){.actor = bare_actor(heap),
                                     .first = (uint64_t)i * NAMES_EACH,
                                     .seed = random_next(&random)};
        children[i] = child_start(work, &workers[i]);
    }
    for (int round = 0; round < 8; round++) {
        pid_t child = child_start(compact_for_ever, progress);

        gate_wait(progress, progress->count + 1);

        uint64_t turns = workers[0].turns + random_below(&random, 5000);

        WAIT_FOR(workers[0].turns >= turns);
        child_kill(child);
        require_sound();
        bare_reap(compactor);
        compactor = bare_actor(heap);
    }
    for (int i = 0; i < WORKERS; i++) {
        workers[i].stop = true;
        child_join(children[i]);
        bare_reap(workers[i].actor);
    }
    require_sound();
    REQUIRE_EQ(count()->used_blocks, count()->names);
}

TEST(random_bytes_neither_crash_it_nor_make_it_loop)
{
    struct random random = random_new();

    for (uint64_t one_in = 1; one_in <= 4096; one_in *= 2) {
        open_heap(8 * MIB);
        heap->host.barrier = NULL;
        thin_out(1000, 1000);
        for (uint64_t i = 0; i < 100; i++)
            publish(1000 + i, random_size(&random, 64 * KIB));
        bare_scribble(heap, &random, one_in);

        struct compaction compaction;
        unsigned steps = 0;

        compaction_begin(&compaction, compactor, false);
        while (!compaction_step(&compaction))
            REQUIRE_LE(++steps, 10000);
    }
}
