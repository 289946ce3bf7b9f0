/* Saving a heap's names and named arenas. The saver is one more client, so it delays nobody, and if
 * it is killed the reaper clears up after it. */
#pragma once

#include "common/failure.h"
#include "lib/heap.h"
#include "snapshot/summary.h"

struct snapshot_source {
    struct heap *heap;
    uint32_t client; /* a writer, in whose name blocks are held while they are copied */
    int segment_fd;
    /* Optional. Counts bytes of blocks. `done` may go back, and pass `total`, under live writers.
     */
    void (*progress)(uint64_t done, uint64_t total);
};

/* Replaces the file at `path`, or leaves it as it was. */
bool snapshot_save(const struct snapshot_source *source, const char *path,
                   struct snapshot_summary *summary, struct failure *failure);
