/* Pools in one process. */
#include "tests/pool/widget.h"

TEST_ON_BOTH_SIZES(objects_are_built_once_and_reset_only_after_use)
{
    shmheap *heap = heap_start("16M");
    struct shmheap_pool_opts opts = widget_opts(size, 100, 100);
    struct widget *widgets[100];
    atomic_uint built = 0;

    opts.context = &built;
    shmheap_pool *pool = widgets_open(heap, opts);
    REQUIRE_EQ(built, 100);
    REQUIRE_EQ(usage_read().used_blocks, 100);
    for (uint64_t round = 0; round < 4; round++) {
        for (size_t i = 0; i < 100; i++) {
            widgets[i] = widget_get(pool);
            REQUIRE_EQ(widgets[i]->resets, round);
            REQUIRE_GE(shmheap_usable_size(heap, widgets[i]), size);
            pattern_fill(widgets[i] + 1, size - sizeof(struct widget), i);
        }
        REQUIRE_EQ(stats_of(pool).free_count, 0);
        require_check_passes();
        for (size_t i = 0; i < 100; i++) {
            REQUIRE_PATTERN(widgets[i] + 1, size - sizeof(struct widget), i);
            REQUIRE_EQ(i % 3 ? shmheap_pool_put(pool, widgets[i]) : shmheap_free(heap, widgets[i]),
                       0);
        }
        REQUIRE_EQ(stats_of(pool).free_count, 100);
        require_check_passes();
    }
    REQUIRE_EQ(built, 100);
    widgets_finish(heap, pool);
}

TEST_ON_BOTH_SIZES(a_pool_grows_by_its_percentage_at_its_low_mark_up_to_its_maximum)
{
    shmheap *heap = heap_start("16M");
    struct shmheap_pool_opts opts = widget_opts(size, 100, 200);
    atomic_uint built = 0;

    opts.context = &built;
    opts.grow_percent = 30;
    opts.low_percent = 20;
    shmheap_pool *pool = widgets_open(heap, opts);
    for (size_t out = 1; out <= 200; out++) {
        size_t expected = out < 80 ? 100 : out < 104 ? 130 : out < 136 ? 169 : 200;

        test_context("with %zu out", out);
        widget_get(pool);
        REQUIRE_EQ(stats_of(pool).count, expected);
        REQUIRE_EQ(built, expected);
    }
    REQUIRE_REFUSED(shmheap_pool_get(pool), EAGAIN);
    REQUIRE_CONTAINS(shmheap_last_error(), "maximum");
    shmheap_close(heap);
    shmheap_pool_close(pool);
}

TEST_ON_BOTH_SIZES(a_pool_with_no_low_mark_grows_only_when_empty)
{
    shmheap *heap = heap_start("16M");
    shmheap_pool *pool = widgets_open(heap, widget_opts(size, 0, 0));
    const size_t counts[] = {1, 2, 3, 4, 6, 6, 9, 9, 9, 13};

    REQUIRE_EQ(stats_of(pool).count, 0);
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        widgets_cycle(pool, i + 1);
        REQUIRE_EQ(stats_of(pool).count, counts[i]);
    }
    widgets_finish(heap, pool);
}

TEST_ON_BOTH_SIZES(a_pool_can_fill_the_heap_and_then_says_so)
{
    shmheap *heap = heap_start("1M");
    shmheap_pool *pool = widgets_open(heap, widget_opts(size, 1, 0));
    size_t room = MIB / ((size + KIB - 1) / KIB * KIB);

    widgets_cycle(pool, room);
    for (size_t i = 0; i < room; i++)
        widget_get(pool);
    REQUIRE_REFUSED(shmheap_pool_get(pool), ENOMEM);
    require_check_passes();
    shmheap_pool_close(pool);
    shmheap_close(heap);
}

TEST_ON_BOTH_SIZES(a_pool_that_does_not_fit_is_refused_and_leaves_nothing)
{
    shmheap *heap = heap_start("1M");
    void *ballast = shmheap_alloc(heap, MIB / 2);
    struct shmheap_pool_opts opts = widget_opts(size, 3 * MIB / 4 / size, 0);

    REQUIRE_REFUSED(shmheap_pool_open(heap, "widgets", &opts), ENOMEM);
    opts.initial_count = SHMHEAP_POOL_COUNT_MAX;
    REQUIRE_REFUSED(shmheap_pool_open(heap, "widgets", &opts), ENOMEM);
    opts.object_size = SIZE_MAX;
    REQUIRE_REFUSED(shmheap_pool_open(heap, "widgets", &opts), ENOMEM);
    REQUIRE_REFUSED(shmheap_pool_open(heap, "widgets", NULL), ENOENT);
    REQUIRE_EQ(shmheap_free(heap, ballast), 0);
    require_usage(USAGE_EMPTY);
    shmheap_close(heap);
}

TEST_ON_BOTH_SIZES(a_wrong_put_is_refused_and_changes_nothing)
{
    shmheap *heap = heap_start("16M");
    struct shmheap_pool_opts opts = widget_opts(size, 2, 2);
    shmheap_pool *pool = widgets_open(heap, opts);
    shmheap_pool *other = shmheap_pool_open(heap, NULL, &opts);
    shmheap *stranger = client_connect();
    shmheap_pool *strangers = widgets_open(stranger, opts);
    struct widget *widget = widget_get(pool);
    void *plain = shmheap_alloc(heap, size);

    REQUIRE_EQ(shmheap_pool_put(pool, NULL), 0);
    REQUIRE_ERROR(shmheap_pool_put(pool, &opts), EINVAL);
    REQUIRE_ERROR(shmheap_pool_put(pool, (char *)widget + 16), EINVAL);
    REQUIRE_ERROR(shmheap_pool_put(pool, plain), EINVAL);
    REQUIRE_ERROR(shmheap_pool_put(other, widget), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "not from this pool");

    char *theirs = shmheap_acquire(stranger, shmheap_share(heap, widget));
    REQUIRE_EQ(shmheap_pool_put(strangers, theirs), 0);
    REQUIRE_ERROR(shmheap_pool_put(strangers, theirs), EPERM);
    REQUIRE_EQ(stats_of(pool).free_count, 1);
    REQUIRE_EQ(shmheap_pool_put(pool, widget), 0);

    widget = widget_get(pool);
    REQUIRE_EQ(shmheap_pool_put(pool, widget), 0);
    REQUIRE_ERROR(shmheap_pool_put(pool, widget), EINVAL);
    REQUIRE_ERROR(shmheap_free(heap, widget), EINVAL);
    REQUIRE_REFUSED(shmheap_share(heap, widget), EINVAL);
    widgets_cycle(pool, 2);

    REQUIRE_EQ(shmheap_free(heap, plain), 0);
    shmheap_pool_close(other);
    shmheap_pool_close(strangers);
    shmheap_close(stranger);
    widgets_finish(heap, pool);
}

TEST(bad_and_conflicting_options_are_refused_with_the_reason)
{
    shmheap *heap = heap_start("16M");
    const struct shmheap_pool_opts good = widget_opts(64, 4, 8);
    struct shmheap_pool_opts opts[6] = {good, good, good, good, good, good};

    opts[0].alignment = 48;
    opts[1].alignment = 8192;
    opts[2].initial_count = 9;
    opts[3].max_count = SIZE_MAX;
    opts[4].low_percent = 91;
    opts[5].grow_percent = 10001;
    for (size_t i = 0; i < COUNT_OF(opts); i++)
        REQUIRE_REFUSED(shmheap_pool_open(heap, "widgets", &opts[i]), EINVAL);
    REQUIRE_REFUSED(shmheap_pool_open(heap, NULL, NULL), EINVAL);
    REQUIRE_REFUSED(shmheap_pool_open(heap, "", &good), EINVAL);
    REQUIRE_REFUSED(shmheap_pool_open(NULL, "widgets", &good), EINVAL);
    REQUIRE_REFUSED(shmheap_pool_get(NULL), EINVAL);
    REQUIRE_ERROR(shmheap_pool_put(NULL, heap), EINVAL);
    REQUIRE_ERROR(shmheap_pool_remove(heap, "widgets"), ENOENT);

    shmheap_pool *pool = widgets_open(heap, good);
    opts[0] = widget_opts(128, 0, 0);
    opts[1] = widget_opts(64, 4, 9);
    opts[2] = good;
    opts[2].reset = NULL;
    for (size_t i = 0; i < 3; i++) {
        REQUIRE_REFUSED(shmheap_pool_open(heap, "widgets", &opts[i]), EEXIST);
        REQUIRE_CONTAINS(shmheap_last_error(), "object_size 64, alignment 16, initial_count 4");
    }
    REQUIRE_ERROR(shmheap_pool_stat(pool, &(struct shmheap_pool_stats){0}), EINVAL);

    shmheap_pool *again = widgets_open(heap, widget_opts(0, 0, 0));
    REQUIRE_EQ(stats_of(again).object_size, 64);
    REQUIRE_EQ(stats_of(again).max_count, 8);
    shmheap_pool_close(again);
    widgets_finish(heap, pool);
}

TEST(objects_have_the_size_and_alignment_asked_for)
{
    shmheap *heap = heap_start("64M");
    struct random random = random_new();

    for (int round = 0; round < 100; round++) {
        struct shmheap_pool_opts opts = {
            .size = sizeof(opts),
            .object_size = 1 + random_size(&random, 64 * KIB),
            .alignment = (size_t)1 << random_below(&random, 13),
        };
        shmheap_pool *pool = shmheap_pool_open(heap, NULL, &opts);
        void *objects[10];

        for (size_t i = 0; i < COUNT_OF(objects); i++) {
            REQUIRE(objects[i] = shmheap_pool_get(pool));
            REQUIRE_EQ((uintptr_t)objects[i] % opts.alignment, 0);
            pattern_fill(objects[i], opts.object_size, i);
        }
        for (size_t i = 0; i < COUNT_OF(objects); i++)
            pattern_free(heap, objects[i], opts.object_size, i);
        shmheap_pool_close(pool);
    }
    require_usage(USAGE_EMPTY);
    shmheap_close(heap);
}

static int construct_while_allowed(void *allowance, void *object)
{
    return (*(int *)allowance)-- > 0 ? widget_construct(NULL, object) : -EMFILE;
}

TEST_ON_BOTH_SIZES(a_failed_construct_fails_the_call_and_is_tried_again)
{
    shmheap *heap = heap_start("16M");
    struct shmheap_pool_opts opts = widget_opts(size, 2, 3);
    int allowance = 1;

    opts.construct = construct_while_allowed;
    opts.context = &allowance;
    REQUIRE_REFUSED(shmheap_pool_open(heap, "widgets", &opts), EMFILE);
    REQUIRE_CONTAINS(shmheap_last_error(), "construct");
    require_usage(USAGE_EMPTY);

    allowance = 2;
    shmheap_pool *pool = widgets_open(heap, opts);
    struct widget *widgets[] = {widget_get(pool), widget_get(pool)};
    REQUIRE_REFUSED(shmheap_pool_get(pool), EMFILE);
    allowance = 1;
    widgets_cycle(pool, 1);
    for (size_t i = 0; i < COUNT_OF(widgets); i++)
        REQUIRE_EQ(shmheap_pool_put(pool, widgets[i]), 0);
    widgets_finish(heap, pool);
}

TEST_ON_BOTH_SIZES(objects_that_outlive_their_pool_become_plain_blocks)
{
    shmheap *heap = heap_start("16M");
    shmheap_pool *pool = widgets_open(heap, widget_opts(size, 200, 0));
    struct widget *kept = widget_get(pool);
    struct widget *named = widget_get(pool);

    REQUIRE_EQ(shmheap_publish(heap, "one", named, size), 0);
    REQUIRE_EQ(shmheap_pool_put(pool, named), 0);
    REQUIRE_EQ(shmheap_pool_remove(heap, "widgets"), 0);
    widgets_cycle(pool, 10);
    pattern_fill(kept, size, 1);
    shmheap_pool_close(pool);

    REQUIRE_EQ(usage_read().used_blocks, 2);
    require_check_passes();
    pattern_free(heap, kept, size, 1);
    REQUIRE_EQ(shmheap_unpublish(heap, "one"), 0);
    require_usage(USAGE_EMPTY);
    REQUIRE(shmheap_alloc(heap, 16 * MIB));
    shmheap_close(heap);
}

TEST_ON_BOTH_SIZES(realloc_never_resizes_an_object_in_its_pool)
{
    shmheap *heap = heap_start("16M");
    shmheap_pool *pool = widgets_open(heap, widget_opts(size, 1, 1));
    struct widget *moved = shmheap_realloc(heap, widget_get(pool), 2 * size);

    REQUIRE(moved && moved->magic == WIDGET_MAGIC);
    REQUIRE_ERROR(shmheap_pool_put(pool, moved), EINVAL);
    REQUIRE_EQ(shmheap_free(heap, moved), 0);
    REQUIRE_EQ(shmheap_free(heap, shmheap_realloc(heap, widget_get(pool), size / 3)), 0);

    struct widget *widget = widget_get(pool);
    REQUIRE_GE(shmheap_usable_size(heap, widget), size);
    REQUIRE_EQ(shmheap_pool_put(pool, widget), 0);
    widgets_finish(heap, pool);
}

TEST(a_handle_whose_heap_is_closed_refuses_use_and_can_be_closed)
{
    shmheap *heap = heap_start("16M");
    struct shmheap_pool_opts opts = widget_opts(64, 4, 0);
    shmheap_pool *pool = shmheap_pool_open(heap, NULL, &opts);

    widgets_cycle(pool, 2);
    shmheap_close(heap);
    require_usage(USAGE_EMPTY);
    REQUIRE_REFUSED(shmheap_pool_get(pool), EINVAL);
    REQUIRE_CONTAINS(shmheap_last_error(), "closed");
    shmheap_pool_close(pool);
}
