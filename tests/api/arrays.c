/* The macros that allocate by type and count. */
#include "tests/harness/harness.h"

struct point {
    int x, y, z;
};

struct line {
    _Alignas(256) char bytes[300];
};

static shmheap *heap_start(void)
{
    daemon_start("16M");
    return client_connect();
}

static void heap_finish(shmheap *heap)
{
    require_usage(USAGE_EMPTY);
    shmheap_close(heap);
}

TEST(an_array_has_its_type_size_and_alignment)
{
    shmheap *heap = heap_start();

    _Static_assert(_Generic(SHMHEAP_NEW(heap, struct point), struct point * : 1), "typed");
    _Static_assert(_Generic(SHMHEAP_NEW_ARRAY(heap, float[4], 1), float(*)[4] : 1), "typed");
    for (size_t count = 0; count < 200; count++) {
        struct line *lines = SHMHEAP_NEW_ARRAY(heap, struct line, count);

        REQUIRE(lines && (uintptr_t)lines % 256 == 0);
        REQUIRE_GE(shmheap_usable_size(heap, lines), count * sizeof(*lines));
        REQUIRE_EQ(shmheap_free(heap, lines), 0);
    }
    heap_finish(heap);
}

TEST(a_fill_reaches_every_element_and_no_further)
{
    shmheap *heap = heap_start();
    struct random random = random_new();

    for (int round = 0; round < 100; round++) {
        size_t count = random_size(&random, 50000);
        struct point *points = SHMHEAP_NEW_FILLED(heap, struct point, count + 2, {1, 2, round});

        REQUIRE(points);
        SHMHEAP_FILL(struct point, points + 1, count, {.y = 7});
        for (size_t i = 0; i < count + 2; i++) {
            bool edge = i == 0 || i == count + 1;

            REQUIRE(points[i].x == edge && points[i].y == (edge ? 2 : 7));
            REQUIRE_EQ(points[i].z, edge ? round : 0);
        }
        REQUIRE_EQ(shmheap_free(heap, points), 0);
    }
    heap_finish(heap);
}

TEST(a_resize_keeps_the_elements_and_their_alignment)
{
    shmheap *heap = heap_start();
    struct random random = random_new();
    struct line *lines = NULL;
    uint64_t *words = NULL;
    size_t count = 0;

    for (uint64_t round = 0; round < 300; round++) {
        size_t next = random_size(&random, 500);
        size_t kept = next < count ? next : count;

        REQUIRE(lines = SHMHEAP_RESIZE(heap, struct line, lines, next));
        REQUIRE(words = SHMHEAP_RESIZE(heap, uint64_t, words, next));
        REQUIRE_EQ((uintptr_t)lines % 256, 0);
        REQUIRE_PATTERN(lines, kept * sizeof(*lines), round);
        REQUIRE_PATTERN(words, kept * sizeof(*words), round);
        count = next;
        pattern_fill(lines, count * sizeof(*lines), round + 1);
        pattern_fill(words, count * sizeof(*words), round + 1);
    }
    REQUIRE(shmheap_share(heap, lines));
    REQUIRE_REFUSED(SHMHEAP_RESIZE(heap, struct line, lines, count + 1000), EBUSY);
    REQUIRE_EQ(shmheap_free(heap, lines), 0);
    REQUIRE_EQ(shmheap_free(heap, words), 0);
    heap_finish(heap);
}

TEST(a_count_that_overflows_is_refused_and_nothing_is_lost)
{
    shmheap *heap = heap_start();
    size_t wraps_to_one = SIZE_MAX / sizeof(double) + 2;
    double *values = SHMHEAP_NEW_FILLED(heap, double, 3, 0.5);

    REQUIRE_REFUSED(SHMHEAP_NEW_ARRAY(heap, double, wraps_to_one), ENOMEM);
    REQUIRE_CONTAINS(shmheap_last_error(), "overflows");
    REQUIRE_REFUSED(SHMHEAP_NEW_FILLED(heap, double, wraps_to_one, 1), ENOMEM);
    REQUIRE_REFUSED(SHMHEAP_NEW_ARRAY(heap, char, -1), ENOMEM);
    REQUIRE_REFUSED(SHMHEAP_NEW_ARRAY(heap, struct line, -1), ENOMEM);
    REQUIRE_REFUSED(SHMHEAP_RESIZE(heap, double, values, wraps_to_one), ENOMEM);
    REQUIRE_REFUSED(SHMHEAP_RESIZE(heap, double, values, GIB), ENOMEM);
    REQUIRE(values[0] == 0.5 && values[2] == 0.5);
    REQUIRE_EQ(shmheap_free(heap, values), 0);
    heap_finish(heap);
}

TEST(each_argument_is_evaluated_once)
{
    shmheap *heap = heap_start();
    int heaps = 0, counts = 0, values = 0, arrays = 0;
    int *array = SHMHEAP_NEW_FILLED((heaps++, heap), int, (counts++, 10), values++);

    array = SHMHEAP_RESIZE((heaps++, heap), int, (arrays++, array), (counts++, 20));
    SHMHEAP_FILL(int, (arrays++, array + 10), (counts++, 10), values++);
    REQUIRE(heaps == 2 && counts == 3 && values == 2 && arrays == 2);
    REQUIRE(array[9] == 0 && array[10] == 1 && array[19] == 1);
    REQUIRE_EQ(shmheap_free(heap, array), 0);
    heap_finish(heap);
}
