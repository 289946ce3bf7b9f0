/* Several clients on one mapping of a heap, with no daemon. It needs the library's insides, so it
 * is for programs that link them. */
#pragma once

#include <shmheap.h>

#include "lib/heap.h"

/* Admits a new client, and gives a handle for the public calls. NULL if the heap has no free id. */
shmheap *guest_join(struct heap *heap);
