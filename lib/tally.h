/* The cap on a heap's blocks. Pools have a maximum of their own, and their objects do not count. */
#pragma once

#include "lib/heap.h"

/* Private to the one process that uses the heap. All-zero is a valid start for any heap. */
struct tally {
    _Atomic int64_t begun; /* allocations that have been let through */
    _Atomic int64_t ended; /* those of them that are over */
    _Atomic int64_t freed; /* blocks known to be gone, and allocations that failed */
    _Atomic int64_t room;  /* begun - freed may rise to this */
};

struct tally_count {
    uint64_t blocks;
    uint64_t bytes;
};

/* Counts from the state words. Unlike stats.h, it needs no memory and little code. */
struct tally_count tally_count(const struct heap *heap);

bool tally_admit(const struct heap *heap);

/* Whether one more block may be allocated. If so, tally_end() must follow the attempt. */
static inline bool tally_begin(const struct heap *heap)
{
    return likely(!heap->tally) || tally_admit(heap);
}

/* Before a block is freed. To leave it out costs only time. */
static inline void tally_free(const struct heap *heap)
{
    if (unlikely(heap->tally))
        atomic_fetch_add(&heap->tally->freed, 1);
}

static inline void tally_end(const struct heap *heap, bool allocated)
{
    if (!allocated)
        tally_free(heap);
    if (unlikely(heap->tally))
        atomic_fetch_add(&heap->tally->ended, 1);
}
