/* Runs a workload of worker/ on several allocators. */
#pragma once

#include "tests/bench/measure.h"

enum contender {
    SHMHEAP,
    MIMALLOC,
    JEMALLOC,
    GLIBC,
    BOOST,
    CONTENDERS
};

extern const char *const contender_names[CONTENDERS];

/* Runs the first `count` contenders. Each of shmheap's turns gets a fresh heap of `heap_size`, as
 * each of a peer's gets a fresh process. */
void contest_run(const char *workload, const char *heap_size, struct trial *results, size_t count);
