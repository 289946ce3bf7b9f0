/* A heap's usage, counted by the client itself. */
#include "lib/stats.h"

#include <stdlib.h>

#include "client/debug/debug.h"
#include "client/error.h"
#include "client/handle.h"
#include "client/options.h"

int shmheap_stat(shmheap *heap, struct shmheap_stats *stats)
{
    if (!heap)
        return error_null_heap();

    struct stats_scan *scan = malloc(sizeof(*scan));

    if (!scan)
        return error_out_of_memory();
    stats_begin_pages(scan, &heap->heap);
    while (!stats_step(scan))
        continue;

    struct shmheap_stats ours = {
        .size_bytes = scan->stats.size_bytes,
        .used_bytes = scan->stats.used_bytes,
        .used_blocks = scan->stats.used_blocks,
        .free_bytes = scan->stats.free_bytes,
        .largest_free_bytes = scan->stats.largest_free_bytes,
        .high_water_bytes = scan->stats.high_water_bytes,
    };

    free(scan);
    if (debug_is_on(heap))
        debug_discount(heap->debug, &ours);
    return options_write_stats(stats, &ours, sizeof(ours));
}
