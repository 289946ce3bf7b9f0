/* Committing a heap's pages ahead of use, for heaps that ask for it. */
#pragma once

#include "daemon/served.h"

/* Commits, in the background, whatever part of the heap has not been yet. */
void prefault_start(struct served_heap *heap);

/* Completes that work now. */
void prefault_finish(struct served_heap *heap);
