/* Scenarios for pools. An object that is handed out twice shows when its first holder cannot put
 * it back, and one that is lost shows when the pool can no longer hand out its maximum. */
#include "tests/crash/explorer.h"
#include "tests/pool/widget.h"

#define IN_SLABS (16 * KIB) /* four to a slab */
#define IN_RUNS (20 * KIB)

enum {
    MAX_COUNT = 6
};

/* Set before the explorer forks. */
static struct shmheap_pool_opts opts;

/* What a role has; each process plays one. It is empty whenever a victim is forked. */
static struct {
    shmheap_pool *pool;
    size_t count;
    struct widget *widgets[MAX_COUNT];
} hand;

#define POOL_SCENARIO(name, size, initial, low, ...)                                               \
    TEST(name)                                                                                     \
    {                                                                                              \
        opts = widget_opts(size, initial, MAX_COUNT);                                              \
        opts.low_percent = low;                                                                    \
        explore(&(struct scenario){.resume = leave, .verify = require_whole, __VA_ARGS__});        \
    }

static void open_pool(struct role *role)
{
    if (!hand.pool)
        hand.pool = widgets_open(role->heap, opts);
}

static void get(struct role *role)
{
    open_pool(role);
    hand.widgets[hand.count++] = widget_get(hand.pool);
}

static bool try_get(void)
{
    struct widget *widget = shmheap_pool_get(hand.pool);

    if (widget) {
        REQUIRE(widget->magic == WIDGET_MAGIC && widget->user++ == 0);
        REQUIRE(hand.count < MAX_COUNT);
        hand.widgets[hand.count++] = widget;
    }
    REQUIRE(widget || errno == EAGAIN);
    return widget != NULL;
}

static void get_if_any(struct role *role)
{
    (void)role;
    try_get();
}

static void get_all(struct role *role)
{
    open_pool(role);
    while (try_get())
        continue;
}

/* Wherever the victim is, it keeps no more than the one object that it is working on. */
static void get_all_but_one(struct role *role)
{
    get_all(role);
    REQUIRE_GE(hand.count, MAX_COUNT - 1);
}

static void get_two(struct role *role)
{
    get(role);
    get(role);
}

static void get_four(struct role *role)
{
    get_two(role);
    get_two(role);
}

static void put_all(struct role *role)
{
    (void)role;
    while (hand.count != 0)
        REQUIRE_EQ(shmheap_pool_put(hand.pool, hand.widgets[--hand.count]), 0);
}

static void free_all(struct role *role)
{
    while (hand.count != 0)
        REQUIRE_EQ(shmheap_free(role->heap, hand.widgets[--hand.count]), 0);
}

static void get_and_share(struct role *role)
{
    get(role);
    role_share(role, (void *)hand.widgets[0]);
}

static void set_four_aside(struct role *role)
{
    get_four(role);
    put_all(role);
}

static void set_all_aside(struct role *role)
{
    get_all(role);
    put_all(role);
}

static void close_pool(struct role *role)
{
    (void)role;
    shmheap_pool_close(hand.pool);
    hand.pool = NULL;
}

static void remove_pool(struct role *role)
{
    REQUIRE(shmheap_pool_remove(role->heap, "widgets") == 0 || errno == ENOENT);
}

static void abolish(struct role *role)
{
    remove_pool(role);
    close_pool(role);
}

static void leave(struct role *role)
{
    free_all(role);
    close_pool(role);
}

static void require_whole(struct role *role)
{
    free_all(role);
    get_all(role);
    REQUIRE_EQ(hand.count, MAX_COUNT);
    put_all(role);
    abolish(role);
}

static void get_and_close(struct role *role)
{
    get(role);
    close_pool(role);
}

/* The memory that the victim's pool gives up goes straight into a new one. */
static void free_and_make_another(struct role *role)
{
    free_all(role);
    open_pool(role);
}

static void open_and_remove(struct role *role)
{
    open_pool(role);
    remove_pool(role);
}

static void get_all_and_free(struct role *role)
{
    get_all(role);
    free_all(role);
}

POOL_SCENARIO(making_a_pool_while_another_does, IN_SLABS, 1, 0, .operate = open_pool, .rival = get)

POOL_SCENARIO(opening_a_pool_while_it_is_removed, IN_RUNS, 0, 0, .arrange = open_pool,
              .operate = open_pool, .rival = abolish)

POOL_SCENARIO(getting_from_a_slab_while_another_takes_all, IN_SLABS, MAX_COUNT, 0,
              .prepare = open_pool, .operate = get_if_any, .rival = get_all_but_one,
              .races_on_reads = true)

POOL_SCENARIO(getting_a_run_while_another_takes_all, IN_RUNS, MAX_COUNT, 0, .prepare = open_pool,
              .operate = get_if_any, .rival = get_all_but_one)

POOL_SCENARIO(getting_what_was_set_aside_while_another_recalls_it, IN_SLABS, MAX_COUNT, 0,
              .prepare = set_four_aside, .operate = get_if_any, .rival = get_all_but_one,
              .races_on_reads = true, .watches_blocks = true)

POOL_SCENARIO(recalling_while_the_owner_gets, IN_SLABS, MAX_COUNT, 0, .arrange = set_all_aside,
              .prepare = open_pool, .operate = get_if_any, .rival = get_all_but_one)

POOL_SCENARIO(putting_into_a_slab_while_another_takes_all, IN_SLABS, MAX_COUNT, 0, .prepare = get,
              .operate = put_all, .rival = get_all_but_one, .races_on_reads = true)

POOL_SCENARIO(putting_a_run_while_another_takes_all, IN_RUNS, MAX_COUNT, 0, .prepare = get,
              .operate = put_all, .rival = get_all_but_one)

POOL_SCENARIO(putting_a_shared_object_while_another_takes_all, IN_RUNS, MAX_COUNT, 0,
              .prepare = get_and_share, .operate = put_all, .rival = get_all_but_one)

POOL_SCENARIO(growing_by_a_slab_while_another_does, IN_SLABS, 4, 0, .arrange = get_four,
              .prepare = open_pool, .operate = get_if_any, .rival = get_all_but_one,
              .watches_blocks = true)

POOL_SCENARIO(growing_by_a_run_while_another_does, IN_RUNS, 2, 0, .arrange = get_two,
              .prepare = open_pool, .operate = get_if_any, .rival = get_all_but_one,
              .watches_blocks = true)

POOL_SCENARIO(growing_at_the_low_mark_while_the_pool_is_removed, IN_SLABS, 4, 25,
              .arrange = open_pool, .prepare = get_two, .operate = get, .rival = abolish)

POOL_SCENARIO(closing_with_objects_set_aside_while_another_takes_all, IN_SLABS, MAX_COUNT, 0,
              .prepare = set_four_aside, .operate = close_pool, .rival = get_all_and_free)

POOL_SCENARIO(exiting_with_objects_set_aside_while_another_takes_all, IN_SLABS, MAX_COUNT, 0,
              .prepare = set_four_aside, .rival = get_all_and_free)

POOL_SCENARIO(destroying_a_pool_of_slabs_while_an_object_returns, IN_SLABS, MAX_COUNT, 0,
              .arrange = get_and_close, .prepare = open_and_remove, .operate = close_pool,
              .rival = free_and_make_another)

POOL_SCENARIO(destroying_a_pool_of_runs_while_an_object_returns, IN_RUNS, 3, 0,
              .arrange = get_and_close, .prepare = open_and_remove, .operate = close_pool,
              .rival = free_and_make_another)

POOL_SCENARIO(returning_to_a_slab_while_its_pool_is_destroyed, IN_SLABS, MAX_COUNT, 0,
              .prepare = get_and_close, .operate = free_all, .rival = abolish,
              .races_on_reads = true)

POOL_SCENARIO(returning_a_run_while_its_pool_is_destroyed, IN_RUNS, 2, 0, .prepare = get_and_close,
              .operate = free_all, .rival = abolish, .races_on_reads = true)

POOL_SCENARIO(removing_a_pool_that_nobody_has_open, IN_RUNS, 1, 0, .arrange = get_and_close,
              .operate = remove_pool, .rival = free_all)
