/* The size record that a client keeps of itself when SHMHEAP_SIZES names a file. */
#pragma once

#include "client/handle.h"

/* Sets handle->recorder if the variable is set. 0 or -errno. */
int recorder_open(shmheap *handle);

/* Appends the record to its file. Exiting does the same for the handles that are still open. */
void recorder_close(struct recorder *recorder);

void recorder_add(struct recorder *recorder, const void *block, size_t size);

/* The process has let go of a block. The address may be any at all. */
void recorder_drop(struct recorder *recorder, const void *block);

static inline void recorder_note_alloc(const shmheap *handle, const void *block, size_t size)
{
    if (unlikely(handle->recorder))
        recorder_add(handle->recorder, block, size);
}

static inline void recorder_note_drop(const shmheap *handle, const void *block)
{
    if (unlikely(handle->recorder))
        recorder_drop(handle->recorder, block);
}
