/* What the tests of heaps with no daemon have in common. */
#pragma once

#include "tests/harness/harness.h"

static inline struct shmheap_stats stats_of(shmheap *heap)
{
    struct shmheap_stats stats = {.size = sizeof(stats)};

    REQUIRE_EQ(shmheap_stat(heap, &stats), 0);
    REQUIRE_EQ(stats.used_bytes + stats.free_bytes, stats.size_bytes);
    return stats;
}

static inline void require_sound(shmheap *heap, uint64_t blocks)
{
    if (shmheap_check(heap) != 0)
        FAIL("%s", shmheap_last_error());
    REQUIRE_EQ(stats_of(heap).used_blocks, blocks);
}

#define LOCAL_OPTS(...)                                                                            \
    (&(struct shmheap_local_opts){.size = sizeof(struct shmheap_local_opts), __VA_ARGS__})
