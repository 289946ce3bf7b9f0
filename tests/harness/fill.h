/* Filling a heap, and finding out what still fits. */
#pragma once

#include <shmheap.h>

/* The blocks of a fill, chained through their first bytes. */
struct fill {
    void *last;
    size_t count;
};

/* Allocates blocks of `size`, at least a pointer's, until the heap refuses with ENOMEM. */
struct fill fill_heap(shmheap *heap, size_t size);
void fill_free(shmheap *heap, struct fill fill);

/* The largest block that can be allocated now, to the nearest 4 KiB, found by trying. */
size_t largest_block(shmheap *heap, size_t heap_size);
