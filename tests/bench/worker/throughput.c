/* The workloads of the alloc suite. Each loop keeps its state in locals, so that what is timed
 * is the allocator and little else. */
#include <pthread.h>
#include <stdatomic.h>

#include "tests/bench/measure.h"
#include "tests/bench/worker/workloads.h"

enum {
    OPERATIONS = 4096, /* between two looks at the clock */
    CHURN_LIVE = 4096,
    BATCH_BLOCKS = 50000,
    LARGE_LIVE = 256,
    LARGE_MIN = 64 << 10,
    LARGE_MAX = 4 << 20,
    LARGE_SETTLE_NS = 100 * 1000 * 1000,
    PARCEL_BLOCKS = 256, /* handed over at once, or the hand-over would be all that is timed */
    PARCELS = OPERATIONS / PARCEL_BLOCKS,
};

static void *blocks[BATCH_BLOCKS];
static uint64_t seed = 1;

static void pair_batch(void *heap)
{
    for (int i = 0; i < OPERATIONS; i++)
        allocator_free(heap, block_touch(allocator_alloc(heap, 64)));
}

void workload_pair(allocator *heap, double *figures)
{
    figures[0] = measure_operation(pair_batch, heap, OPERATIONS);
}

static inline void replace_at_random(allocator *heap, uint32_t live, uint32_t least, uint32_t most,
                                     bool touch)
{
    uint64_t random = seed;

    for (int i = 0; i < OPERATIONS; i++) {
        void **slot = &blocks[random_below(&random, live)];
        size_t size = least + random_below(&random, most - least + 1);

        allocator_free(heap, *slot);
        *slot = block_require(allocator_alloc(heap, size));
        if (touch)
            block_touch(*slot);
    }
    seed = random;
}

static void fill(allocator *heap, size_t count, size_t size)
{
    for (size_t i = 0; i < count; i++)
        blocks[i] = block_touch(allocator_alloc(heap, size));
}

static void churn_batch(void *heap)
{
    replace_at_random(heap, CHURN_LIVE, 16, 1024, true);
}

void workload_churn(allocator *heap, double *figures)
{
    fill(heap, CHURN_LIVE, 16);
    figures[0] = measure_operation(churn_batch, heap, OPERATIONS);
}

/* Here a write is a page fault more often than not, and costs ten times the calls themselves. So
 * the workload comes in two forms: one times the allocator, the other where it puts blocks. */
static void large_batch(void *heap)
{
    replace_at_random(heap, LARGE_LIVE, LARGE_MIN, LARGE_MAX, false);
}

static void large_touched_batch(void *heap)
{
    replace_at_random(heap, LARGE_LIVE, LARGE_MIN, LARGE_MAX, true);
}

/* Blocks keep starting on new pages for longer than the usual warm-up, and most peers write there.
 */
static double time_large(allocator *heap, void (*batch)(void *heap))
{
    fill(heap, LARGE_LIVE, LARGE_MIN);
    for (uint64_t start = measure_now(); measure_now() - start < measure_scaled(LARGE_SETTLE_NS);)
        batch(heap);
    return measure_operation(batch, heap, OPERATIONS);
}

void workload_large(allocator *heap, double *figures)
{
    figures[0] = time_large(heap, large_batch);
}

void workload_large_touched(allocator *heap, double *figures)
{
    figures[0] = time_large(heap, large_touched_batch);
}

static void batch_batch(void *heap)
{
    fill(heap, BATCH_BLOCKS, 128);
    for (size_t i = 0; i < BATCH_BLOCKS; i++)
        allocator_free(heap, blocks[i]);
}

void workload_batch(allocator *heap, double *figures)
{
    figures[0] = measure_operation(batch_batch, heap, BATCH_BLOCKS);
}

/* A ring from the allocating thread to the freeing one. Storing `full` with release order passes
 * the parcel's blocks to whichever of them next loads it. */
static struct parcel {
    _Alignas(128) atomic_bool full;
    _Alignas(128) void *blocks[PARCEL_BLOCKS];
} parcels[PARCELS];

static atomic_bool remote_done;

static void *remote_free(void *heap)
{
    measure_pin(1);
    for (size_t next = 0;; next++) {
        struct parcel *parcel = &parcels[next % PARCELS];

        while (!atomic_load_explicit(&parcel->full, memory_order_acquire))
            if (atomic_load(&remote_done))
                return NULL;
        for (int i = 0; i < PARCEL_BLOCKS; i++)
            allocator_free(heap, parcel->blocks[i]);
        atomic_store_explicit(&parcel->full, false, memory_order_release);
    }
}

static void remote_batch(void *heap)
{
    for (struct parcel *parcel = parcels; parcel < parcels + PARCELS; parcel++) {
        while (atomic_load_explicit(&parcel->full, memory_order_acquire))
            continue;
        for (int i = 0; i < PARCEL_BLOCKS; i++)
            parcel->blocks[i] = block_touch(allocator_alloc(heap, 256));
        atomic_store_explicit(&parcel->full, true, memory_order_release);
    }
}

void workload_remote(allocator *heap, double *figures)
{
    pthread_t thread;

    if (pthread_create(&thread, NULL, remote_free, heap) != 0)
        fail("cannot start the freeing thread");
    figures[0] = measure_operation(remote_batch, heap, OPERATIONS);
    atomic_store(&remote_done, true);
    pthread_join(thread, NULL);
}

struct duet {
    allocator *heap;
    atomic_int ready;
    double figures[2];
};

static void duet_play(struct duet *duet, int part)
{
    measure_pin(part);
    seed += part;
    fill(duet->heap, CHURN_LIVE, 16);
    atomic_fetch_add(&duet->ready, 1);
    while (atomic_load(&duet->ready) < 2)
        continue;
    duet->figures[part] = measure_operation(churn_batch, duet->heap, OPERATIONS);
}

static void duet_play_second(void *duet)
{
    duet_play(duet, 1);
}

void workload_processes(allocator *heap, double *figures)
{
    struct duet *duet = process_shared_memory(sizeof(*duet));

    duet->heap = heap;
    pid_t second = process_fork(duet_play_second, duet);
    duet_play(duet, 0);
    process_wait(second, "the second process");
    figures[0] = (duet->figures[0] + duet->figures[1]) / 2;
}
