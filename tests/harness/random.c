#include "tests/harness/random.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/harness/test.h"

struct random random_new(void)
{
    const char *given = getenv("TEST_SEED");
    uint64_t seed = given ? strtoull(given, NULL, 0) : test_now_ns();

    printf("seed: %" PRIu64 " (repeat with TEST_SEED=%" PRIu64 ")\n", seed, seed);
    return (struct random){seed};
}

/* The SplitMix64 generator. */
uint64_t random_next(struct random *random)
{
    random->state += 0x9e3779b97f4a7c15;
    uint64_t mixed = random->state;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
    return mixed ^ mixed >> 31;
}

uint64_t random_below(struct random *random, uint64_t bound)
{
    return random_next(random) % bound;
}

size_t random_size(struct random *random, size_t max)
{
    unsigned bits = 64 - (unsigned)__builtin_clzll(max | 1);

    return random_below(random, (max >> random_below(random, bits)) + 1);
}
