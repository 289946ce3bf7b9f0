/* Fills a heap with some of everything that a heap can have. */
#pragma once

#include <shmheap.h>

/* A block, a queue, a pool and an arena have the first name. A block, a broadcast and a pool of
 * large objects have the second. */
#define FURNISHED_FIRST "first"
#define FURNISHED_SECOND "second"

enum {
    FURNISH_CLIENTS = 5, /* enough holders to extend a record */
    FURNISH_SIZE = 1 << 20,
};

/* Runs in a child, which leaves everything open and ends as if it had been killed. `join` is called
 * there for each client, and may give the same handle each time. The heap must be in shared memory
 * and have about FURNISH_SIZE bytes or more. The result is the same in every run. */
void furnish(shmheap *(*join)(void *context), void *context);
