/* The quiet point after a round, at which everything must add up. */
#pragma once

#include <stddef.h>

struct footing {
    size_t private_bytes; /* the daemon's resident memory, but for files and the heap */
    size_t descriptors;
};

/* With every client killed: verifies and removes all that has a name, then requires that no block
 * or record is left and that a block of `largest` bytes fits again. */
void settle_heap(size_t largest);

/* The least of several readings, so that nothing is counted that is only passing. */
struct footing footing_read(void);
