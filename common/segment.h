/* Mapping a segment, and the operating system's side of struct host. */
#pragma once

#include "lib/heap.h"

/* Maps at a multiple of 2 MiB, with an inaccessible page behind. NULL, with errno, on failure. */
void *segment_map(int fd, uint64_t bytes, bool writable);
void segment_unmap(void *segment, uint64_t bytes);

/* `fd` may be -1. */
void segment_host(struct host *host, int fd);
