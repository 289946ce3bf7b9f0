/* Mapping a segment, and the operating system's side of struct host. */
#pragma once

#include "lib/heap.h"

/* Maps at a multiple of 2 MiB, with an inaccessible page behind. With an `fd` of -1 the memory is
 * fresh and private. NULL, with errno, on failure. */
void *segment_map(int fd, uint64_t bytes, bool writable);
void segment_unmap(void *segment, uint64_t bytes);

/* Keeps huge pages out of this mapping's metadata. They would fill its holes, and the kernel
 * punches part of one by zeroing it first, which would free records before the page is gone. */
void segment_keep_sparse(const struct heap *heap);

/* `fd` may be -1. */
void segment_host(struct host *host, int fd);
