/* Correct programs raise no report, whoever else uses the heap and whoever is killed. */
#include <stdio.h>
#include <string.h>

#include "tests/debug/expect.h"

enum {
    WORKERS = 4,
    KILLS = TEST_SCALED(64),
    STEPS_PER_LIFE = 100,
    SLOTS = 16,
};

static void close_without_report(shmheap *heap)
{
    shmheap_close(heap);
    REQUIRE_NO_REPORT();
    require_usage(USAGE_EMPTY);
}

static void scrawl(shmheap *heap, void *block)
{
    memset(block, 1, shmheap_usable_size(heap, block));
}

TEST(an_ordinary_client_may_use_all_of_a_debug_client_s_block)
{
    shmheap *heap = debug_start("guard");
    shmheap *ordinary = client_connect();
    char *block = make(heap, 100);
    char *theirs = shmheap_acquire(ordinary, shmheap_share(heap, block));
    size_t length = shmheap_usable_size(ordinary, theirs);

    scrawl(ordinary, theirs);
    REQUIRE_EQ(shmheap_publish(ordinary, "all", theirs, length), 0);
    drop(ordinary, theirs);
    REQUIRE(shmheap_lookup(heap, "all", &length) == block);
    REQUIRE_EQ(block[length - 1], 1);
    REQUIRE_EQ(shmheap_unpublish(heap, "all"), 0);
    drop(heap, block);
    drop(heap, block);
    close_without_report(heap);
}

TEST(a_failed_send_or_link_leaves_the_block_private_and_checked)
{
    shmheap *heap = debug_start("");
    struct shmheap_channel_opts opts = {.size = sizeof(opts), .capacity = 1};
    shmheap_channel *channel = shmheap_channel_open(heap, "mail", &opts);
    shmheap_arena *arena = shmheap_arena_open(heap, NULL, NULL);
    char *block = pattern_alloc(heap, 100, 1);

    REQUIRE_EQ(shmheap_send(channel, make(heap, 1), 1, 0), 0);
    REQUIRE_ERROR(shmheap_send(channel, block, 100, 0), EAGAIN);
    REQUIRE_ERROR(shmheap_arena_link(arena, NULL, shmheap_arena_alloc(arena, 1), block), EAGAIN);
    REQUIRE_NO_REPORT();
    poke(block + 100);
    pattern_free(heap, shmheap_realloc(heap, block, 200), 100, 1);
    REQUIRE_CONTAINS(reports_take(), "shmheap: overrun");
    shmheap_arena_close(arena);
    shmheap_channel_close(channel);
    REQUIRE_EQ(shmheap_channel_remove(heap, "mail"), 0);
    close_without_report(heap);
}

TEST(a_block_as_large_as_the_heap_fits_and_resizes)
{
    shmheap *heap = debug_start("guard");
    char *block = pattern_alloc(heap, 10 * MIB, 1);

    REQUIRE(shmheap_realloc(heap, block, 16 * MIB) == block);
    REQUIRE_REFUSED(shmheap_realloc(heap, block, 17 * MIB), ENOMEM);
    REQUIRE_REFUSED(shmheap_alloc(heap, SIZE_MAX), ENOMEM);
    REQUIRE_REFUSED(shmheap_aligned_alloc(heap, 24, 1), EINVAL);
    REQUIRE(shmheap_realloc(heap, block, 9 * MIB) == block);
    pattern_free(heap, block, 9 * MIB, 1);
    close_without_report(heap);
}

static void use_channels(shmheap *heap)
{
    struct shmheap_channel_opts opts = {.size = sizeof(opts),
                                        .kind = SHMHEAP_CHANNEL_BROADCAST,
                                        .policy = SHMHEAP_FULL_DROP_OLDEST,
                                        .capacity = 2,
                                        .flags = SHMHEAP_CHANNEL_SUBSCRIBE};
    struct shmheap_channel_stats stats = {.size = sizeof(stats)};
    shmheap_channel *channel = shmheap_channel_open(heap, "news", &opts);

    REQUIRE(shmheap_channel_recv_fd(channel) >= 0 && shmheap_channel_send_fd(channel) >= 0);
    for (int i = 0; i < 5; i++)
        REQUIRE_EQ(shmheap_send(channel, pattern_alloc(heap, 9000, 1), 9000, 0), 0);
    pattern_free(heap, shmheap_recv(channel, NULL, -1), 9000, 1);
    REQUIRE_EQ(shmheap_channel_stat(channel, &stats), 0);
    REQUIRE_EQ(shmheap_channel_remove(heap, "news"), 0);
    shmheap_channel_close(channel);
}

static void use_arenas(shmheap *heap)
{
    shmheap_arena *arena = shmheap_arena_open(heap, "arena", NULL);
    void *linked = make(heap, 9000);

    REQUIRE_EQ(shmheap_arena_free(arena, shmheap_arena_aligned_alloc(arena, 64, 100)), 0);
    REQUIRE_EQ(shmheap_arena_link(arena, NULL, NULL, linked), 0);
    REQUIRE(shmheap_arena_root(arena) == linked);
    REQUIRE_EQ(shmheap_arena_unlink(arena, NULL, linked, make(heap, 9000)), 0);
    scrawl(heap, linked);
    drop(heap, linked);
    REQUIRE_EQ(shmheap_arena_reset(arena), 0);
    for (int i = 0; i < 8; i++)
        memset(shmheap_arena_alloc(arena, 16384), 1, 16384);
    REQUIRE_EQ(shmheap_arena_remove(heap, "arena"), 0);
    shmheap_arena_close(arena);
}

static void allocate_in_callback(void *heap, void *object)
{
    (void)object;
    drop(heap, make(heap, 1));
}

static void use_pools(shmheap *heap)
{
    struct shmheap_pool_opts opts = {
        .size = sizeof(opts), .object_size = 100, .reset = allocate_in_callback, .context = heap};
    struct shmheap_pool_stats stats = {.size = sizeof(stats)};
    shmheap_pool *pool = shmheap_pool_open(heap, "pool", &opts);

    for (int i = 0; i < 3; i++) {
        void *object = shmheap_pool_get(pool);

        scrawl(heap, object);
        if (i == 1)
            REQUIRE_EQ(shmheap_pool_put(pool, shmheap_acquire(heap, shmheap_share(heap, object))),
                       0);
        REQUIRE_EQ(i == 0 ? shmheap_pool_put(pool, object) : shmheap_free(heap, object), 0);
    }
    REQUIRE_EQ(shmheap_pool_put(pool, shmheap_pool_get(pool)), 0);
    REQUIRE_EQ(shmheap_pool_stat(pool, &stats), 0);
    REQUIRE_EQ(shmheap_pool_remove(heap, "pool"), 0);
    shmheap_pool_close(pool);
}

static void use_everything(void *heap)
{
    use_channels(heap);
    use_arenas(heap);
    use_pools(heap);
}

static void *use_everything_and_exit(void *heap)
{
    use_everything(heap);
    return NULL;
}

TEST(channels_arenas_and_pools_work_in_threads_and_children)
{
    shmheap *heap = debug_start("guard");

    use_everything(heap);
    thread_join(thread_start(use_everything_and_exit, heap));
    child_run(use_everything, heap);
    close_without_report(heap);
}

struct reuse {
    char *block;
    struct gate reused;
};

static void touch_when_reused(void *context)
{
    struct reuse *reuse = context;

    gate_wait(&reuse->reused, 1);
    poke(reuse->block);
}

TEST(a_child_may_touch_pages_that_were_quarantined_when_it_was_forked)
{
    shmheap *heap = debug_start("");
    struct reuse *reuse = shared_new(sizeof(*reuse));

    drop(heap, reuse->block = make(heap, MIB));

    pid_t child = child_start(touch_when_reused, reuse);

    REQUIRE(make(heap, 16 * MIB) == reuse->block);
    gate_open(&reuse->reused);
    child_join(child);
    drop(heap, reuse->block);
    close_without_report(heap);
}

struct worker {
    const char *options; /* NULL for an ordinary client */
    shmheap *heap;
    shmheap_channel *channel;
    _Atomic uint64_t seed;
    atomic_ulong steps;
};

/* A block begins with its size, and is never written once it is shared. */
static uint64_t *gain(const struct worker *worker, struct random *random, const char *name)
{
    size_t size = 16 + random_size(random, 40 * KIB);
    uint64_t *block;

    switch (random_below(random, 4)) {
    case 0:
        return shmheap_lookup(worker->heap, name, NULL);
    case 1:
        return shmheap_recv(worker->channel, NULL, 0);
    default:
        if ((block = shmheap_alloc(worker->heap, size))) {
            scrawl(worker->heap, block);
            block[0] = size;
            pattern_fill(block + 1, size - 8, size);
        }
        return block;
    }
}

static uint64_t *spend(const struct worker *worker, struct random *random, const char *name,
                       uint64_t *block)
{
    uint64_t *moved;

    REQUIRE_PATTERN(block + 1, block[0] - 8, block[0]);
    switch (random_below(random, 6)) {
    case 0:
        REQUIRE_EQ(shmheap_publish(worker->heap, name, block, block[0]), 0);
        return block;
    case 1:
        shmheap_unpublish(worker->heap, name);
        return block;
    case 2:
        return shmheap_send(worker->channel, block, block[0], 0) == 0 ? NULL : block;
    case 3:
        moved = shmheap_realloc(worker->heap, block, block[0]);
        return moved ? moved : block;
    default:
        REQUIRE_EQ(shmheap_free_sized(worker->heap, block, block[0], 16), 0);
        return NULL;
    }
}

static void *work(void *context)
{
    struct worker *worker = context;
    struct random random = {.state = atomic_fetch_add(&worker->seed, 1)};
    uint64_t *slots[SLOTS] = {0};

    for (;; atomic_fetch_add(&worker->steps, 1)) {
        uint64_t **slot = &slots[random_below(&random, SLOTS)];
        const char name[] = {(char)('a' + random_below(&random, 4)), '\0'};

        *slot = *slot ? spend(worker, &random, name, *slot) : gain(worker, &random, name);
    }
    return NULL;
}

static void work_in_two_threads(void *context)
{
    struct worker *worker = context;
    struct shmheap_channel_opts opts = {.size = sizeof(opts), .capacity = 2};

    worker->heap = worker->options ? debug_connect(worker->options) : client_connect();
    worker->channel = shmheap_channel_open(worker->heap, "mail", &opts);
    thread_start(work, worker);
    work(worker);
}

TEST(debug_and_ordinary_clients_killed_at_random_lose_nothing_and_report_nothing)
{
    static const char *const options[WORKERS] = {NULL, "quarantine=100K", "guard",
                                                 "quarantine=0,protect=0"};
    struct random random = random_new();
    struct worker *workers = shared_new(WORKERS * sizeof(*workers));
    pid_t children[WORKERS] = {0};

    shmheap_close(debug_start(""));
    for (int kills = -WORKERS; kills < KILLS; kills++) {
        size_t chosen = kills < 0 ? (size_t)(kills + WORKERS) : random_below(&random, WORKERS);
        struct worker *worker = &workers[chosen];

        if (kills >= 0) {
            WAIT_FOR(atomic_load(&worker->steps) >= STEPS_PER_LIFE);
            child_kill(children[chosen]);
        }
        *worker = (struct worker){.options = options[chosen], .seed = random_next(&random)};
        children[chosen] = child_start(work_in_two_threads, worker);
    }
    REQUIRE_EQ(ctl_run((const char *[]){"leaks", "--running", NULL}, NULL), 0);
    require_check_passes();
    for (int i = 0; i < WORKERS; i++)
        child_kill(children[i]);
    WAIT_FOR(ctl_stat("clients") == 0);

    shmheap *heap = client_connect();

    for (char name[] = "a"; name[0] <= 'd'; name[0]++)
        shmheap_unpublish(heap, name);
    REQUIRE_EQ(shmheap_channel_remove(heap, "mail"), 0);
    drop(heap, make(heap, 16 * MIB));
    close_without_report(heap);
}
