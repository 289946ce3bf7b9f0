/* What a `shmheap *` points to. */
#pragma once

#include <shmheap.h>
#include <sys/queue.h>

#include "client/attach.h"
#include "lib/heap.h"

struct shmheap {
    struct heap heap;
    void *segment;
    uint64_t segment_bytes;
    struct target target;
    bool read_only;            /* see reader.h */
    struct recorder *recorder; /* NULL unless sizes are recorded */

    /* Under LOCK_ROSTER. */
    uint64_t epoch; /* of the process that `attachment` and `threads` belong to */
    struct attachment attachment;
    struct thread *threads;
    shmheap_pool *pools;
    LIST_HEAD(, shmheap_channel) channels; /* those inherited over fork() too */
};

/* Makes a forked child a client of its own, if it is not yet. Under LOCK_ROSTER. 0 or -errno. */
int handle_rejoin(shmheap *handle);
