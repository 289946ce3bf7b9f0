/* Every kind of heap, and every way to fail, against the model. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/property/trial.h"

enum {
    ROUNDS = 6,
    STEPS = 500,
};

/* What sets one case apart. */
struct kind {
    /* Adds to the plan, and makes the heap. */
    void (*begin)(struct trial *trial);
    /* Happens between two rounds, and may be NULL. */
    void (*upset)(struct trial *trial);
    bool local;
};

static uint64_t draw(struct trial *trial, uint64_t bound)
{
    return random_below(&trial->random, bound);
}

static size_t draw_power(struct trial *trial, unsigned least, unsigned most)
{
    return (size_t)1 << (least + draw(trial, most - least + 1));
}

/* Each draw is a statement, so that a seed means the same to every compiler. */
static void draw_plan(struct trial *trial, bool local)
{
    /* Each is a class or whole pages, so it is the size that an object counts with. */
    static const size_t object_sizes[] = {256, 1024, 4096, 20 * KIB};
    struct plan *plan = &trial->plan;

    plan->heap_size = draw_power(trial, local ? 18 : 20, 26);
    plan->heap_size += draw(trial, plan->heap_size / 4096) * 4096;
    plan->size_max = plan->heap_size >> draw(trial, 12);
    plan->alignment_max = draw_power(trial, 4, 21);
    plan->alignment_min = 16;
    plan->clients = local ? 1 : 1 + (unsigned)draw(trial, CLIENTS_MAX);
    plan->items = 8 + (unsigned)draw(trial, ITEMS_MAX - 8);
    plan->arena_name = plan->clients > 1 || draw(trial, 2) ? "arena" : NULL;

    plan->channel.size = sizeof(plan->channel);
    plan->channel.capacity = 1 + (unsigned)draw(trial, BACKLOG_MAX);
    plan->channel.policy = SHMHEAP_FULL_WAIT + (unsigned)draw(trial, 3);
    if (draw(trial, 2)) {
        plan->channel.kind = SHMHEAP_CHANNEL_BROADCAST;
        plan->channel.flags = SHMHEAP_CHANNEL_SUBSCRIBE;
        plan->channel.max_subscribers = CLIENTS_MAX;
    }

    plan->pool.size = sizeof(plan->pool);
    plan->pool.object_size = object_sizes[draw(trial, COUNT_OF(object_sizes))];
    plan->pool.alignment = draw_power(trial, 4, 8);
    plan->pool.max_count = 1 + draw(trial, 40);
}

static void require_sound(struct trial *trial, bool local)
{
    if (local)
        REQUIRE(shmheap_check(trial->clients->heap) == 0);
    else
        require_check_passes();
}

static size_t largest_free(shmheap *heap)
{
    struct shmheap_stats stats = {.size = sizeof(stats)};

    REQUIRE(shmheap_stat(heap, &stats) == 0);
    return stats.largest_free_bytes;
}

static void run_trial(struct trial *trial, const struct kind *kind)
{
    size_t fresh_largest = largest_free(trial->clients->heap);

    for (unsigned client = 0; client < trial->plan.clients; client++)
        trial_enter(trial, client);
    for (int round = 0; round < ROUNDS; round++) {
        trial_run(trial, STEPS);
        if (kind->upset)
            kind->upset(trial);
        trial_compare(trial);
    }
    require_sound(trial, kind->local);
    trial_clear(trial);
    REQUIRE_EQ(largest_free(trial->clients->heap), fresh_largest);
    for (unsigned client = 0; client < trial->plan.clients; client++)
        shmheap_close(trial->clients[client].heap);
}

static void run_trials(unsigned count, struct kind kind)
{
    static struct trial trial;
    struct random random = random_new();
    uint64_t refusals = 0;

    count = getenv("TEST_THOROUGH") ? 50 * count : TEST_SANITIZED ? 2 : count;
    if (!kind.local)
        daemon_start("1M");
    for (unsigned i = 0; i < count; i++) {
        trial = (struct trial){.random = {random_next(&random)}};
        draw_plan(&trial, kind.local);
        test_context("trial %u, with %u clients on %zu bytes", i, trial.plan.clients,
                     trial.plan.heap_size);
        kind.begin(&trial);
        run_trial(&trial, &kind);
        refusals += trial.refusals;
    }
    printf("%u trials, with %ju allocations refused\n", count, (uintmax_t)refusals);
}

static void begin_private(struct trial *trial)
{
    struct shmheap_local_opts opts = {sizeof(opts), draw_power(trial, 4, 8),
                                      trial->plan.max_blocks};

    trial->plan.alignment_min = opts.min_alignment;
    REQUIRE((trial->clients->heap = shmheap_private(trial->plan.heap_size, &opts)));
}

TEST(a_private_heap_agrees_with_the_model)
{
    run_trials(20, (struct kind){begin_private, .local = true});
}

static void begin_capped(struct trial *trial)
{
    trial->plan.max_blocks = 1 + draw(trial, trial->plan.items / 2);
    begin_private(trial);
}

TEST(a_cap_on_blocks_refuses_what_the_model_does)
{
    run_trials(10, (struct kind){begin_capped, .local = true});
}

static void begin_failing(struct trial *trial)
{
    char options[128];

    trial->plan.fail_percent = 1 + (unsigned)draw(trial, 50);
    snprintf(options, sizeof(options), "protect=0,quarantine=0,depth=0,fail_percent=%u,seed=%u",
             trial->plan.fail_percent, (unsigned)draw(trial, 1000));
    REQUIRE(setenv("SHMHEAP_DEBUG", options, true) == 0);
    begin_private(trial);
}

TEST(an_injected_failure_changes_nothing)
{
    run_trials(5, (struct kind){begin_failing, .local = true});
}

static char *buffer;

static void begin_buffer(struct trial *trial)
{
    struct plan *plan = &trial->plan;

    /* In a smaller one, the tables could fill up. */
    plan->heap_size = 6 * MIB + draw(trial, 2 * MIB);
    plan->alignment_max = 16;
    plan->pool.alignment = 16;
    REQUIRE((buffer = realloc(buffer, plan->heap_size)));
    REQUIRE((trial->clients->heap = shmheap_format(buffer, plan->heap_size, NULL)));
}

/* The holds go along with the bytes. */
static void move_buffer(struct trial *trial)
{
    char *copy = malloc(trial->plan.heap_size);

    REQUIRE(copy);
    trial_leave(trial, 0);
    memcpy(copy, buffer, trial->plan.heap_size);
    shmheap_close(trial->clients->heap);
    free(buffer);
    buffer = copy;
    REQUIRE((trial->clients->heap = shmheap_attach(buffer, trial->plan.heap_size)));
    trial_enter(trial, 0);
}

TEST(a_buffer_that_keeps_being_copied_agrees_with_the_model)
{
    run_trials(5, (struct kind){begin_buffer, move_buffer, .local = true});
}

static void begin_shared_with(struct trial *trial, const char *settings)
{
    char size[32];

    snprintf(size, sizeof(size), "%zu", trial->plan.heap_size);
    WAIT_FOR(ctl_stat("clients") == 0);
    daemon_renew_heap_with(size, settings);
    for (unsigned client = 0; client < trial->plan.clients; client++)
        trial->clients[client].heap = client_connect();
}

static void begin_shared(struct trial *trial)
{
    begin_shared_with(trial, NULL);
}

static void reconnect(struct trial *trial)
{
    unsigned client = (unsigned)draw(trial, trial->plan.clients);

    trial_leave(trial, client);
    shmheap_close(trial->clients[client].heap);
    for (struct item *item = trial->model.items; item < trial->model.items + ITEMS_MAX; item++)
        while (item->holds[client] != 0)
            model_drop(item, client);
    trial->clients[client].heap = client_connect();
    trial_enter(trial, client);
}

static void reconnect_and_compact(struct trial *trial)
{
    reconnect(trial);
    REQUIRE_EQ(ctl_run((const char *const[]){"compact", NULL}, NULL), 0);
}

TEST(clients_that_come_and_go_between_compactions_agree_with_the_model)
{
    run_trials(6, (struct kind){.begin = begin_shared, .upset = reconnect_and_compact});
}

static void begin_with_quota(struct trial *trial)
{
    char settings[64];

    trial->plan.quota = 4096 + draw(trial, trial->plan.heap_size / 4);
    trial->plan.arena_name = "arena"; /* whose blocks count for nobody */
    snprintf(settings, sizeof(settings), "'quota':'%ju'", (uintmax_t)trial->plan.quota);
    begin_shared_with(trial, settings);
}

TEST(a_quota_refuses_what_the_model_does)
{
    run_trials(10, (struct kind){.begin = begin_with_quota, .upset = reconnect});
}

struct intrusion {
    struct trial *trial;
    struct gate *busy;
};

/* Does only what its death undoes. */
static void intrude(void *context)
{
    const struct intrusion *intrusion = context;
    struct trial *trial = intrusion->trial;
    shmheap *heap = client_connect();
    shmheap_pool *pool = shmheap_pool_open(heap, "pool", NULL);
    shmheap_arena *arena = shmheap_arena_open(heap, NULL, NULL);
    void *blocks[32] = {NULL};

    for (size_t step = 0;; step++) {
        void **block = &blocks[draw(trial, COUNT_OF(blocks))];
        size_t size = random_size(&trial->random, trial->plan.size_max);
        shmheap_ref ref = trial->model.items[draw(trial, trial->plan.items)].ref;

        REQUIRE(shmheap_free(heap, *block) == 0);
        *block = step % 4 == 0   ? shmheap_pool_get(pool)
                 : step % 4 == 1 ? shmheap_acquire(heap, ref)
                                 : shmheap_alloc(heap, size);
        if (step % 3 == 0 && *block)
            shmheap_share(heap, *block);
        if (step % 5 == 0 && !shmheap_arena_alloc(arena, size))
            shmheap_arena_reset(arena);
        if (step == COUNT_OF(blocks))
            gate_open(intrusion->busy);
    }
}

static void begin_with_kills(struct trial *trial)
{
    trial->plan.kills = true;
    begin_shared(trial);
}

static void kill_an_intruder(struct trial *trial)
{
    struct intrusion intrusion = {trial, shared_new(sizeof(struct gate))};
    pid_t child = child_start(intrude, &intrusion);

    gate_wait(intrusion.busy, 1);
    child_kill(child);
    WAIT_FOR(ctl_stat("clients") == trial->plan.clients);
}

TEST(a_killed_client_leaves_no_trace_in_what_the_model_sees)
{
    run_trials(4, (struct kind){.begin = begin_with_kills, .upset = kill_an_intruder});
}
