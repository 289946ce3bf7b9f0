/* The calls of a read-only client, which asks the daemon for whatever takes a write to the segment.
 * Each behaves as the public call of the same name. */
#pragma once

#include "client/handle.h"

static inline bool handle_is_reader(const shmheap *handle)
{
    return unlikely(handle && handle->read_only);
}

void *reader_lookup(shmheap *handle, const char *name, size_t *length);
void *reader_acquire(shmheap *handle, shmheap_ref ref);
int reader_free(shmheap *handle, const void *block);
size_t reader_usable_size(shmheap *handle, const void *block);
shmheap_ref reader_share(shmheap *handle, const void *block);
