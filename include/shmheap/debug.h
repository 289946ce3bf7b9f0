/* Debug mode, which the environment variable SHMHEAP_DEBUG switches on for each later connection.
 * Include <shmheap.h>, not this file. */
#ifndef SHMHEAP_DEBUG_H
#define SHMHEAP_DEBUG_H

#ifndef SHMHEAP_H
#error "include <shmheap.h> instead"
#endif

/* shmheap_free(), except that debug mode checks `size` and `alignment` against those that the block
 * was last allocated or resized with. An alignment of 0 is not checked. */
SHMHEAP_API int shmheap_free_sized(shmheap *heap, const void *block, size_t size, size_t alignment);

/* Of the blocks that this connection holds. Set `size` to the struct's sizeof. */
struct shmheap_debug_stats {
    size_t size;
    uint64_t blocks;
    uint64_t requested_bytes;
    uint64_t overhead_bytes; /* what they take up beyond that: rounding, red zones, guard pages */
    uint64_t resident_bytes; /* how much of those two is in RAM */
    uint64_t quarantined_blocks; /* freed, and not yet given back to the heap */
    uint64_t quarantined_bytes;

    /* Counts since the process's first use of the connection. */
    uint64_t allocations; /* attempts, as fail_at counts them */
    uint64_t injected_failures;
    uint64_t unchecked_blocks; /* those for which there was no room to keep a note */
    uint64_t reports;          /* of misuse */
};

/* ENOTSUP: the connection is not in debug mode. */
SHMHEAP_API int shmheap_debug_stat(shmheap *heap, struct shmheap_debug_stats *stats);

#endif
