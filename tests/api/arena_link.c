/* Linking and unlinking, alone and among writers that are being killed. */
#include "tests/harness/harness.h"

static shmheap *heap;
static shmheap_arena *arena;
static void *base;

static void begin(const char *name)
{
    daemon_start("32M");
    heap = client_connect();
    base = shmheap_base(heap);
    arena = shmheap_arena_open(heap, name, NULL);
    REQUIRE(arena);
}

static void end(void)
{
    REQUIRE_EQ(shmheap_arena_reset(arena), 0);
    require_usage(USAGE_EMPTY);
    shmheap_arena_close(arena);
    shmheap_close(heap);
}

TEST(offsets_mean_the_same_at_another_address)
{
    begin("subject");

    shmheap *other = client_connect();
    void *first = pattern_alloc(heap, 64, 1);
    shmheap_offset offset = shmheap_to_offset(base, first);

    REQUIRE(offset != 0 && shmheap_base(other) != base);
    REQUIRE_PATTERN(shmheap_follow(shmheap_base(other), &offset), 64, 1);
    REQUIRE(shmheap_to_offset(base, NULL) == 0 && !shmheap_to_pointer(base, 0));
    pattern_free(heap, first, 64, 1);
    shmheap_close(other);
    end();
}

TEST(link_and_unlink_pass_a_block_between_client_and_arena)
{
    begin("subject");
    for (size_t size = 16; size <= MIB; size *= 16) {
        shmheap_offset *slot = shmheap_arena_alloc(arena, sizeof(*slot));
        void *block = pattern_alloc(heap, size, 1);
        void *next = pattern_alloc(heap, size, 2);

        *slot = 0;
        REQUIRE_EQ(shmheap_arena_link(arena, slot, NULL, block), 0);
        REQUIRE(shmheap_follow(base, slot) == block);
        REQUIRE_ERROR(shmheap_free(heap, block), EPERM);
        REQUIRE_EQ(shmheap_arena_unlink(arena, slot, block, next), 0);
        REQUIRE_ERROR(shmheap_arena_free(arena, block), EPERM);
        pattern_free(heap, block, size, 1);
        REQUIRE_EQ(shmheap_arena_unlink(arena, slot, next, NULL), 0);
        REQUIRE_EQ(*slot, 0);
        pattern_free(heap, next, size, 2);
    }
    end();
}

TEST(a_refused_link_changes_nothing)
{
    begin("subject");

    shmheap_offset local = 0;
    char *root = shmheap_arena_alloc(arena, 64);
    void *block = pattern_alloc(heap, 64, 1);
    void *shared = pattern_alloc(heap, 64, 2);
    shmheap_offset *slot = (shmheap_offset *)(void *)root;

    REQUIRE(shmheap_share(heap, shared));
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, NULL, root), 0);
    REQUIRE_ERROR(shmheap_arena_link(arena, NULL, NULL, block), EAGAIN);
    REQUIRE_ERROR(shmheap_arena_unlink(arena, NULL, block, NULL), EAGAIN);
    REQUIRE_ERROR(shmheap_arena_link(arena, NULL, root, shared), EBUSY);
    REQUIRE_ERROR(shmheap_arena_link(arena, NULL, root, root + 16), EINVAL);
    REQUIRE_ERROR(shmheap_arena_link(arena, NULL, root, &local), EINVAL);
    REQUIRE_ERROR(shmheap_arena_link(arena, NULL, root, base), EINVAL);
    REQUIRE_ERROR(shmheap_arena_link(arena, &local, NULL, block), EINVAL);
    REQUIRE_ERROR(shmheap_arena_link(arena, (void *)(root + 4), NULL, block), EINVAL);
    REQUIRE_ERROR(shmheap_arena_unlink(arena, NULL, root, root), EINVAL);
    *slot = 0;
    REQUIRE_ERROR(shmheap_arena_unlink(arena, slot, NULL, NULL), EINVAL);
    *slot = shmheap_to_offset(base, block);
    REQUIRE_ERROR(shmheap_arena_unlink(arena, slot, block, NULL), EPERM);
    REQUIRE(shmheap_arena_root(arena) == root);
    pattern_free(heap, block, 64, 1);
    pattern_free(heap, shared, 64, 2);
    end();
}

static void require_unlinked_block_outlives(const char *name)
{
    begin(name);

    void *block = shmheap_arena_alloc(arena, 64);

    pattern_fill(block, 64, 1);
    REQUIRE(shmheap_arena_alloc(arena, 64));
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, NULL, block), 0);
    REQUIRE_EQ(shmheap_arena_unlink(arena, NULL, block, NULL), 0);
    REQUIRE_EQ(shmheap_arena_reset(arena), 0);
    require_usage((struct usage){64, 1});
    for (int i = 0; i < 2000; i++)
        pattern_fill(shmheap_arena_alloc(arena, 64), 64, 2);
    shmheap_arena_close(arena);
    if (name)
        REQUIRE_EQ(shmheap_arena_remove(heap, name), 0);
    pattern_free(heap, block, 64, 1);
    require_usage(USAGE_EMPTY);
    REQUIRE(shmheap_alloc(heap, 32 * MIB));
    shmheap_close(heap);
}

TEST(an_unlinked_block_outlives_a_named_arena)
{
    require_unlinked_block_outlives("subject");
}

TEST(an_unlinked_block_outlives_an_unnamed_arena)
{
    require_unlinked_block_outlives(NULL);
}

enum {
    WRITERS = 3,
    SLOTS = 2,
    KILLS = 60,
};

struct crowd {
    shmheap_offset *slots;
    uint64_t seed;
    atomic_ulong steps;
};

/* Fills, replaces or empties a slot, as the others are doing too. */
static void change_slots(void *context)
{
    struct crowd *crowd = context;
    struct random random = {crowd->seed};

    for (;; crowd->steps++) {
        shmheap_offset *slot = &crowd->slots[random_below(&random, SLOTS)];
        void *old = shmheap_follow(base, slot);
        void *block = !old || random_below(&random, 2) ? pattern_alloc(heap, 64, 1) : NULL;
        int result = old ? shmheap_arena_unlink(arena, slot, old, block)
                         : shmheap_arena_link(arena, slot, NULL, block);

        REQUIRE(result == 0 || result == -EAGAIN);
        REQUIRE_EQ(shmheap_free(heap, result == 0 ? old : block), 0);
    }
}

/* The blocks are never touched, since a rival's reset may free them at any moment. */
static void allocate_and_reset(void *context)
{
    struct crowd *crowd = context;
    struct random random = {crowd->seed};

    for (;; crowd->steps++) {
        if (random_below(&random, 20) == 0)
            REQUIRE_EQ(shmheap_arena_reset(arena), 0);
        else
            REQUIRE(shmheap_arena_alloc(arena, random_size(&random, 32 * KIB)));
    }
}

static void kill_writers_at_random(void (*work)(void *context), struct crowd *crowd)
{
    struct random random = random_new();
    pid_t writers[WRITERS] = {0};

    for (int round = 0; round < KILLS; round++) {
        pid_t *writer = &writers[round % WRITERS];
        uint64_t until = crowd->steps + random_below(&random, 2000);

        if (*writer)
            child_kill(*writer);
        crowd->seed = random_next(&random);
        *writer = child_start(work, crowd);
        WAIT_FOR(crowd->steps > until);
        if (round % 30 == 0)
            require_check_passes();
    }
    for (int i = 0; i < WRITERS; i++)
        child_kill(writers[i]);
    WAIT_FOR(ctl_stat("clients") == 1);
}

TEST(killed_writers_leave_exactly_the_blocks_that_slots_point_to)
{
    struct crowd *crowd = shared_new(sizeof(*crowd));
    uint64_t blocks = 1;

    begin("subject");
    crowd->slots = shmheap_arena_alloc(arena, 64);
    for (int i = 0; i < SLOTS; i++)
        crowd->slots[i] = 0;
    kill_writers_at_random(change_slots, crowd);
    for (int i = 0; i < SLOTS; i++)
        blocks += crowd->slots[i] != 0;
    require_usage((struct usage){64 * blocks, blocks});
    for (int i = 0; i < SLOTS; i++)
        REQUIRE_EQ(shmheap_arena_free(arena, shmheap_follow(base, &crowd->slots[i])), 0);
    end();
}

TEST(killed_writers_that_allocate_and_reset_leak_nothing)
{
    begin("subject");
    kill_writers_at_random(allocate_and_reset, shared_new(sizeof(struct crowd)));
    REQUIRE_EQ(shmheap_arena_reset(arena), 0);

    void *whole = shmheap_alloc(heap, 32 * MIB);

    REQUIRE(whole);
    REQUIRE_EQ(shmheap_free(heap, whole), 0);
    end();
}

static void *allocate_and_verify(void *tag)
{
    void *blocks[500];

    for (int round = 0; round < 100; round++) {
        for (size_t i = 0; i < COUNT_OF(blocks); i++) {
            REQUIRE((blocks[i] = shmheap_arena_alloc(arena, 200)));
            pattern_fill(blocks[i], 200, (uintptr_t)tag + i);
        }
        for (size_t i = 0; i < COUNT_OF(blocks); i++) {
            REQUIRE_PATTERN(blocks[i], 200, (uintptr_t)tag + i);
            REQUIRE_EQ(shmheap_arena_free(arena, blocks[i]), 0);
        }
    }
    return NULL;
}

TEST(threads_that_share_a_handle_never_get_the_same_block)
{
    pthread_t threads[4];

    begin("subject");
    for (uintptr_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = thread_start(allocate_and_verify, (void *)(i << 16));
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        thread_join(threads[i]);
    require_usage(USAGE_EMPTY);
    REQUIRE_LE(ctl_stat("high_water_bytes"), 2 * MIB);
    end();
}
