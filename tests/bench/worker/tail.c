/* The tail suite's workloads: random replacement of small blocks, with every call timed. */
#include "tests/bench/measure.h"
#include "tests/bench/worker/workloads.h"

enum {
    SAMPLES = 300000,
    WARM_LIVE = 4096,
    HEAP_BYTES = 256 << 20, /* the size that suites/tail.c gives the daemon */
    LIVE_MAX = HEAP_BYTES / 256,
};

static void *blocks[LIVE_MAX];
static uint32_t alloc_times[SAMPLES], free_times[SAMPLES], clock_times[SAMPLES];
static uint64_t seed = 1;

static void sample(allocator *heap, uint32_t live, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        void **slot = &blocks[random_below(&seed, live)];
        void *block = *(void *volatile *)slot;
        size_t size = random_small_size(&seed);

        /* Reading the clock waits for earlier loads, so the first reading absorbs our own miss. */
        measure_now();
        uint64_t start = measure_now();
        uint64_t ready = measure_now();
        allocator_free(heap, block);
        uint64_t freed = measure_now();
        block = allocator_alloc(heap, size);
        uint64_t allocated = measure_now();

        *slot = block_touch(block);
        clock_times[i] = ready - start;
        free_times[i] = freed - ready;
        alloc_times[i] = allocated - freed;
    }
}

static void measure_tails(allocator *heap, uint32_t live, double *figures)
{
    size_t count = measure_scaled(SAMPLES);

    sample(heap, live, count); /* to warm up */
    sample(heap, live, count);

    double clock_cost = measure_percentile(clock_times, count, 0.5);
    figures[0] = measure_percentile(alloc_times, count, 0.999) - clock_cost;
    figures[1] = measure_percentile(free_times, count, 0.999) - clock_cost;
}

void workload_tail_warm(allocator *heap, double *figures)
{
    for (size_t i = 0; i < WARM_LIVE; i++)
        blocks[i] = block_touch(allocator_alloc(heap, random_small_size(&seed)));
    measure_tails(heap, WARM_LIVE, figures);
}

/* Fills to 97% and frees at random down to 90%, which leaves holes in every slab. */
void workload_tail_full(allocator *heap, double *figures)
{
    size_t room = measure_scaled(HEAP_BYTES), used = 0;
    uint32_t live = 0;

    while (used < room / 100 * 97 && live < LIVE_MAX) {
        void *block = allocator_alloc(heap, random_small_size(&seed));

        if (!block)
            break;
        blocks[live++] = block_touch(block);
        used += allocator_usable_size(heap, block);
    }
    if (used < room / 100 * 90)
        fail("the heap was full at %zu of %zu bytes", used, room);
    while (used > room / 100 * 90) {
        void **slot = &blocks[random_below(&seed, live)];

        used -= allocator_usable_size(heap, *slot);
        allocator_free(heap, *slot);
        *slot = blocks[--live];
    }
    measure_tails(heap, live, figures);
}
