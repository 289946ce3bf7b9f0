/* What a `shmheap *` points to. */
#pragma once

#include <shmheap.h>
#include <sys/queue.h>

#include "client/attach.h"
#include "lib/heap.h"

struct shmheap {
    struct heap heap;
    void *segment; /* NULL if the memory is the caller's */
    uint64_t segment_bytes;
    struct target target;
    bool read_only;            /* see reader.h */
    struct local *local;       /* NULL if the heap is a daemon's: see local.c */
    struct recorder *recorder; /* NULL unless sizes are recorded */
    struct debug *debug;       /* NULL unless it is in debug mode */

    /* Under LOCK_ROSTER. */
    uint64_t epoch; /* of the process that `attachment` and `threads` belong to */
    struct attachment attachment;
    struct thread *threads;
    shmheap_pool *pools;
    LIST_HEAD(, shmheap_channel) channels; /* those inherited over fork() too */
    LIST_HEAD(, shmheap_arena) arenas;     /* the same */
};

/* A zeroed handle, or NULL with the error set. */
shmheap *handle_new(void);

/* Maps handle->segment_bytes of a file, or of private memory if `fd` is -1. 0 or -errno. */
int handle_map(shmheap *handle, int fd);

/* Frees a handle that could not be opened. Returns NULL, with errno set from `status`. */
shmheap *handle_abandon(shmheap *handle, int status);

/* Makes a forked child a client of its own, if it is not yet. Under LOCK_ROSTER. 0 or -errno. */
int handle_rejoin(shmheap *handle);
