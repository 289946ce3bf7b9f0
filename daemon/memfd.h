/* The anonymous files that a heap is made of. Both calls return a descriptor, or -1 with errno. */
#pragma once

#include <stdint.h>

/* A sparse file of a fixed size. Its mode is 0600, or a process with a read-only descriptor could
 * reopen it for writing through /proc. */
int memfd_make(const char *name, uint64_t size);

/* A new open file description, with its own access mode and its own locks. */
int memfd_reopen(int fd, int access);
