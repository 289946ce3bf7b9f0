/* shmheap's own operations, timed in this process. Each returns nanoseconds per operation. */
#pragma once

#include <shmheap.h>

/* Allocate and free 64 B: the unit in which other operations are priced. */
double operation_time_pair(shmheap *heap);

/* Free a random one of `count` 64 B blocks and allocate its replacement. */
double operation_time_replace(shmheap *heap, void **blocks, size_t count);

/* A block's whole shared life: `owner` allocates and shares, `reader` acquires, both free. */
double operation_time_share(shmheap *owner, shmheap *reader);

/* Look up a random one of the `count` names that operation_publish() made, and free the block. */
double operation_time_lookup(shmheap *heap, size_t count);

/* Publishes each of the blocks under a name of its own. */
void operation_publish(shmheap *heap, void **blocks, size_t count);

/* Allocates `count` blocks of 64 B and writes to each. */
void **operation_fill(shmheap *heap, size_t count);
