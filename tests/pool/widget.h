/* An object that records what its pool has done to it. */
#pragma once

#include "tests/harness/harness.h"

#define WIDGET_MAGIC UINT64_C(0x7769646765742e2e)

struct widget {
    uint64_t magic;
    uint64_t resets;
    _Atomic uint64_t user; /* 0 when it is ready for use */
};

/* Defines the cases NAME_in_slabs and NAME_in_runs, which differ in the size of an object. */
#define TEST_ON_BOTH_SIZES(name)                                                                   \
    static void name(size_t size);                                                                 \
    TEST(name##_in_slabs)                                                                          \
    {                                                                                              \
        name(1000);                                                                                \
    }                                                                                              \
    TEST(name##_in_runs)                                                                           \
    {                                                                                              \
        name(20 * KIB);                                                                            \
    }                                                                                              \
    static void name(size_t size)

static inline int widget_construct(void *context, void *object)
{
    *(struct widget *)object = (struct widget){.magic = WIDGET_MAGIC};
    if (context)
        atomic_fetch_add((atomic_uint *)context, 1);
    return 0;
}

static inline void widget_reset(void *context, void *object)
{
    struct widget *widget = object;

    (void)context;
    REQUIRE(widget->magic == WIDGET_MAGIC);
    widget->resets++;
    widget->user = 0;
}

static inline struct shmheap_pool_opts widget_opts(size_t size, size_t initial, size_t max)
{
    return (struct shmheap_pool_opts){
        .size = sizeof(struct shmheap_pool_opts),
        .object_size = size,
        .initial_count = initial,
        .max_count = max,
        .construct = widget_construct,
        .reset = widget_reset,
    };
}

static inline shmheap_pool *widgets_open(shmheap *heap, struct shmheap_pool_opts opts)
{
    shmheap_pool *pool = shmheap_pool_open(heap, "widgets", &opts);

    REQUIRE(pool);
    return pool;
}

/* Requires an object that is built, reset and nobody else's, and marks it as used. */
static inline struct widget *widget_get(shmheap_pool *pool)
{
    struct widget *widget = shmheap_pool_get(pool);

    REQUIRE(widget);
    REQUIRE(widget->magic == WIDGET_MAGIC);
    REQUIRE_EQ(atomic_fetch_add(&widget->user, 1), 0);
    return widget;
}

/* Gets `count` objects, so that all are out at once, and puts them back. */
static inline void widgets_cycle(shmheap_pool *pool, size_t count)
{
    struct widget *widgets[1024];

    REQUIRE_LE(count, COUNT_OF(widgets));
    for (size_t i = 0; i < count; i++)
        widgets[i] = widget_get(pool);
    for (size_t i = 0; i < count; i++)
        REQUIRE_EQ(shmheap_pool_put(pool, widgets[i]), 0);
}

static inline struct shmheap_pool_stats stats_of(shmheap_pool *pool)
{
    struct shmheap_pool_stats stats = {.size = sizeof(stats)};

    REQUIRE_EQ(shmheap_pool_stat(pool, &stats), 0);
    return stats;
}

static inline shmheap *heap_start(const char *size)
{
    daemon_start(size);
    return client_connect();
}

/* Removes and closes the pool, and requires that the heap is then empty. */
static inline void widgets_finish(shmheap *heap, shmheap_pool *pool)
{
    REQUIRE_EQ(shmheap_pool_remove(heap, "widgets"), 0);
    shmheap_pool_close(pool);
    wait_for_usage(USAGE_EMPTY);
    REQUIRE_EQ(ctl_stat("largest_free_bytes"), ctl_stat("size_bytes"));
    shmheap_close(heap);
}
