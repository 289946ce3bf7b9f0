/* Seeded random numbers. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Any value is a good state, so a thread or child can be seeded with random_next(). */
struct random {
    uint64_t state;
};

/* Seeds from $TEST_SEED, or else afresh, and prints the seed. */
struct random random_new(void);

uint64_t random_next(struct random *random);

/* From 0 to `bound` - 1. */
uint64_t random_below(struct random *random, uint64_t bound);

/* From 0 to `max`, with each power of two about as likely as any other. */
size_t random_size(struct random *random, size_t max);
