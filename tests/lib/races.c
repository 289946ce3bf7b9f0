/* Threads that do everything at once, for ThreadSanitizer to watch. It tracks addresses, so all the
 * clients share one mapping, and threads play the daemon's parts. The blocks are written with plain
 * stores: a missing ordering anywhere between two users of a block shows as a race on its bytes. */
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>

#include "lib/compact.h"
#include "lib/stats.h"
#include "tests/crash/stamp.h"
#include "tests/harness/bare.h"
#include "tests/harness/guest.h"
#include "tests/harness/harness.h"

enum {
    CLIENTS = 2,
    WORKERS = 2 * CLIENTS,
    STEPS = 3000,
    SLOTS = 16,
    PLACES = 16, /* names, and mailboxes of each kind */
    OBJECT_SIZE = 256,
    LARGE_OBJECT_SIZE = 8192,
    REPORTED = 66, /* the sanitizer's exit status */
};

struct client_view {
    shmheap *heap;
    shmheap_channel *queue;
    shmheap_channel *broadcast;
    shmheap_pool *pools[2];
    shmheap_arena *arena;
    _Atomic(struct stamp *) handovers[PLACES]; /* from one of its threads to another */
};

struct worker {
    struct client_view *client;
    struct random random;
    struct stamp *slots[SLOTS];
    shmheap_arena *scratch;
    char name[8];
    unsigned place;
};

typedef struct stamp *(*activity)(struct worker *worker, struct stamp *held);

static struct heap *heap;
static const activity *activities; /* ended by NULL */
static size_t size_max;
static _Atomic shmheap_ref refs[PLACES];
static atomic_uint workers_left;

const char *__tsan_default_options(void);

const char *__tsan_default_options(void)
{
    return "halt_on_error=1:atexit_sleep_ms=0";
}

static uint64_t draw(struct worker *worker, uint64_t bound)
{
    return random_below(&worker->random, bound);
}

static size_t draw_size(struct worker *worker)
{
    return sizeof(struct stamp) + random_size(&worker->random, size_max);
}

static struct stamp *stamped(struct worker *worker, struct stamp *block, size_t size)
{
    REQUIRE(block || errno == ENOMEM || errno == EAGAIN);
    if (block)
        stamp_write(block, size, random_next(&worker->random));
    return block;
}

static struct stamp *fresh(struct worker *worker)
{
    size_t size = draw_size(worker);

    return stamped(worker, shmheap_alloc(worker->client->heap, size), size);
}

static struct stamp *dropped(struct worker *worker, struct stamp *held)
{
    REQUIRE(shmheap_free(worker->client->heap, held) == 0);
    return NULL;
}

/* Each activity gets a block that the worker holds, or NULL, and returns what it holds then. */

static struct stamp *churn(struct worker *worker, struct stamp *held)
{
    size_t size = draw_size(worker);

    if (!held)
        return fresh(worker);
    if (draw(worker, 4) == 0)
        return atomic_exchange(&worker->client->handovers[worker->place], held);
    if (draw(worker, 4) != 0)
        return dropped(worker, held);

    struct stamp *moved = shmheap_realloc(worker->client->heap, held, size);

    return moved ? stamped(worker, moved, size) : held;
}

/* Relaxed: a ref may be passed by any means, so the library must do the ordering. */
static struct stamp *share(struct worker *worker, struct stamp *held)
{
    if (!held)
        return shmheap_acquire(worker->client->heap, hint_load(&refs[worker->place]));
    hint_store(&refs[worker->place], shmheap_share(worker->client->heap, held));
    return held;
}

static int count_name(void *count, const char *name, size_t length)
{
    REQUIRE(name[0] == 'n' && length >= sizeof(struct stamp));
    ++*(size_t *)count;
    return 0;
}

static struct stamp *name(struct worker *worker, struct stamp *held)
{
    shmheap *client = worker->client->heap;
    size_t count = 0;

    if (draw(worker, 200) == 0)
        REQUIRE(shmheap_list(client, count_name, &count) == 0 && count <= PLACES);
    if (draw(worker, 8) == 0)
        REQUIRE(shmheap_unpublish(client, worker->name) == 0 || errno == ENOENT);
    if (!held)
        return shmheap_lookup(client, worker->name, NULL);
    REQUIRE(shmheap_publish(client, worker->name, held, held->size) == 0);
    return dropped(worker, held);
}

static struct stamp *transfer(struct worker *worker, struct stamp *held)
{
    shmheap_channel *channel = draw(worker, 2) ? worker->client->queue : worker->client->broadcast;

    if (!held)
        return shmheap_recv(channel, NULL, 0);
    return shmheap_send(channel, held, held->size, 0) == 0 ? NULL : held;
}

static struct stamp *recycle(struct worker *worker, struct stamp *held)
{
    bool large = held ? held->size == LARGE_OBJECT_SIZE : draw(worker, 4) == 0;
    shmheap_pool *pool = worker->client->pools[large];

    if (!held)
        return stamped(worker, shmheap_pool_get(pool), large ? LARGE_OBJECT_SIZE : OBJECT_SIZE);
    return shmheap_pool_put(pool, held) == 0 ? NULL : held;
}

/* A block goes in at the root and comes out in another thread. */
static struct stamp *link_root(struct worker *worker, struct stamp *held)
{
    shmheap_arena *arena = worker->client->arena;
    struct stamp *root = shmheap_arena_root(arena);
    size_t size = draw_size(worker);
    struct stamp *own = stamped(worker, shmheap_arena_alloc(arena, size), size);

    if (root && shmheap_arena_unlink(arena, NULL, root, held) == 0)
        held = root;
    else if (own && shmheap_arena_link(arena, NULL, NULL, own) == 0)
        own = NULL;
    REQUIRE(shmheap_arena_free(arena, own) == 0);
    return held;
}

/* A reset may come at any moment, so the blocks of a named arena are left untouched. */
static struct stamp *reset(struct worker *worker, struct stamp *held)
{
    shmheap_arena *arena = shmheap_arena_open(worker->client->heap, "passing", NULL);
    size_t size = draw_size(worker);

    REQUIRE(arena && (shmheap_arena_alloc(arena, size) || errno == ENOMEM));
    stamped(worker, shmheap_arena_alloc(worker->scratch, size), size);
    if (draw(worker, 8) == 0)
        REQUIRE(shmheap_arena_reset(draw(worker, 2) ? arena : worker->scratch) == 0);
    if (draw(worker, 64) == 0)
        shmheap_arena_remove(worker->client->heap, "passing");
    shmheap_arena_close(arena);
    return held;
}

static void *work(void *context)
{
    struct worker *worker = context;
    size_t count = 0;

    while (activities[count])
        count++;
    REQUIRE((worker->scratch = shmheap_arena_open(worker->client->heap, NULL, NULL)));
    for (int step = 0; step < STEPS; step++) {
        struct stamp **slot = &worker->slots[draw(worker, SLOTS)];

        worker->place = (unsigned)draw(worker, PLACES);
        snprintf(worker->name, sizeof(worker->name), "n%u", worker->place);
        *slot = activities[draw(worker, count)](worker, *slot);
        if (*slot)
            stamp_verify(*slot, (*slot)->tag);
        if (draw(worker, 32) == 0)
            sched_yield();
    }
    shmheap_arena_close(worker->scratch);
    atomic_fetch_sub(&workers_left, 1);
    return NULL;
}

static void *check_meanwhile(void *unused)
{
    static struct stats_scan scan;

    do {
        REQUIRE_EQ(bare_check(heap, NULL, NULL).damage_count, 0);
        for (stats_begin(&scan, heap); !stats_step(&scan);)
            continue;
        sched_yield();
    } while (atomic_load(&workers_left) != 0);
    return unused;
}

/* It also sweeps a client that had a block and a hold on a named one. */
static void *compact_meanwhile(void *moved)
{
    static struct compaction compaction;

    do {
        struct actor *actor = bare_actor(heap);
        struct name_info info;
        struct key key;
        void *block;

        for (compaction_begin(&compaction, actor, false); !compaction_step(&compaction);)
            sched_yield();
        *(uint64_t *)moved += compaction.pack.moved_blocks;
        block_alloc(actor, SPACE_BLOCKS, OBJECT_SIZE, BLOCK_ALIGNMENT, &block);
        key_init(&key, heap, NAMES_BLOCKS, "n0");
        name_lookup(actor, &key, OBJECT_BLOCK, &block, &info);
        bare_reap(actor);
    } while (atomic_load(&workers_left) != 0);
    return NULL;
}

static void join(struct client_view *client)
{
    struct shmheap_channel_opts opts = {.size = sizeof(opts), .capacity = 8};

    REQUIRE((client->heap = guest_join(heap)));
    REQUIRE((client->queue = shmheap_channel_open(client->heap, "queue", &opts)));
    opts.kind = SHMHEAP_CHANNEL_BROADCAST;
    opts.policy = SHMHEAP_FULL_DROP_OLDEST;
    opts.flags = SHMHEAP_CHANNEL_FROM_LATEST;
    REQUIRE((client->broadcast = shmheap_channel_open(client->heap, "broadcast", &opts)));
    REQUIRE((client->arena = shmheap_arena_open(client->heap, "arena", NULL)));
    for (int large = 0; large < 2; large++) {
        struct shmheap_pool_opts pool = {sizeof(pool), large ? LARGE_OBJECT_SIZE : OBJECT_SIZE,
                                         .max_count = large ? 8 : 24};

        REQUIRE((client->pools[large] = shmheap_pool_open(client->heap, "ab" + large, &pool)));
    }
}

static void race(size_t heap_size, size_t block_size_max, const activity *chosen)
{
    static struct client_view clients[CLIENTS];
    static struct worker workers[WORKERS];
    struct random random = random_new();
    pthread_t threads[WORKERS + 2];
    uint64_t moved = 0;

    heap = bare_heap(heap_size);
    activities = chosen;
    size_max = block_size_max;
    workers_left = WORKERS;
    for (int i = 0; i < CLIENTS; i++)
        join(&clients[i]);
    for (int i = 0; i < WORKERS; i++) {
        workers[i] = (struct worker){&clients[i % CLIENTS], .random = {random_next(&random)}};
        threads[i] = thread_start(work, &workers[i]);
    }
    threads[WORKERS] = thread_start(check_meanwhile, NULL);
    threads[WORKERS + 1] = thread_start(compact_meanwhile, &moved);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        thread_join(threads[i]);
    REQUIRE_EQ(bare_check(heap, NULL, NULL).damage_count, 0);
    printf("compaction moved %ju blocks\n", (uintmax_t)moved);
}

#define ACTIVITIES(...) ((const activity[]){__VA_ARGS__, NULL})

TEST(slabs_in_a_heap_so_small_that_they_are_recalled)
{
    race(MIB, 4 * KIB, ACTIVITIES(churn));
}

TEST(runs)
{
    race(2 * MIB, 256 * KIB, ACTIVITIES(churn));
}

TEST(holds)
{
    race(4 * MIB, 8 * KIB, ACTIVITIES(churn, share));
}

TEST(names)
{
    race(4 * MIB, 16 * KIB, ACTIVITIES(churn, name));
}

TEST(channels)
{
    race(4 * MIB, 8 * KIB, ACTIVITIES(churn, transfer));
}

TEST(arenas)
{
    race(8 * MIB, 8 * KIB, ACTIVITIES(churn, link_root, reset));
}

TEST(pools)
{
    race(4 * MIB, KIB, ACTIVITIES(recycle, recycle, recycle, churn, transfer));
}

TEST(everything_together)
{
    race(8 * MIB, 16 * KIB,
         ACTIVITIES(churn, churn, share, name, transfer, recycle, link_root, reset));
}

#ifdef __SANITIZE_THREAD__
static void *scribble(void *block)
{
    ++*(volatile uint64_t *)block;
    hint_store(&workers_left, 1);
    return NULL;
}

static void scribble_in_two_threads(void *unused)
{
    (void)unused;
    REQUIRE(freopen("report", "w", stderr));
    heap = bare_heap(MIB);

    void *block = shmheap_alloc(guest_join(heap), sizeof(uint64_t));
    pthread_t thread = thread_start(scribble, block);

    while (hint_load(&workers_left) == 0)
        sched_yield();
    scribble(block);
    thread_join(thread);
}

TEST(a_planted_race_on_a_block_is_reported)
{
    REQUIRE_EQ(WEXITSTATUS(child_wait(child_start(scribble_in_two_threads, NULL))), REPORTED);
    REQUIRE(atf_utils_grep_file("data race .* in scribble", "report"));
}
#endif
