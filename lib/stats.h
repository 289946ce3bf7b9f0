/* Usage figures. They are counted from the state words, so on a quiet heap they are exact. */
#pragma once

#include "lib/holder.h"

struct stats_class {
    uint32_t block_size;
    uint64_t slabs;
    uint64_t used_blocks;
    uint64_t free_blocks;
    uint64_t reserved_blocks;
    uint64_t fallbacks; /* requests for this class that got a larger block, ever */
};

/* A shared block counts in full for each client that holds it, and each other kind of holder. */
struct stats_holding {
    uint64_t used_bytes;
    uint64_t used_blocks;
};

/* size_bytes = used_bytes + free_bytes. A block counts with its usable size. */
struct stats {
    uint64_t size_bytes;
    uint64_t used_bytes;
    uint64_t used_blocks;
    uint64_t free_bytes;
    uint64_t largest_free_bytes; /* the largest block that would fit; empty slabs make way */
    uint64_t high_water_bytes;   /* the end of the highest page that has been in use */
    uint64_t shared_blocks;
    uint64_t names;
    uint64_t run_blocks; /* the used blocks that are runs of their own */
    uint64_t run_bytes;
    uint64_t free_runs; /* the gaps between what is in use */
    uint64_t reserved_bytes;
    uint64_t set_aside_bytes; /* the free ones that the layout keeps out of a large block */
    uint64_t fallbacks;
    uint32_t class_count;
    struct stats_class classes[CLASS_MAX];
    struct stats_holding clients[CLIENT_MAX + 1];
    struct stats_holding holders[HOLDER_KIND_COUNT]; /* all kinds but HOLDER_CLIENT */
};

/* The free bytes that could be one block, were the blocks in use out of the way. */
static inline uint64_t stats_open_bytes(const struct stats *stats)
{
    return stats->free_bytes - min64(stats->set_aside_bytes, stats->free_bytes);
}

/* Those of them that are not part of the largest block that would fit. */
static inline uint64_t stats_stranded_bytes(const struct stats *stats)
{
    return stats_open_bytes(stats) - min64(stats->largest_free_bytes, stats_open_bytes(stats));
}

/* Their share: 0 when the open bytes could be had as one block, or there are none. */
static inline double stats_fragmentation(const struct stats *stats)
{
    return (double)stats_stranded_bytes(stats) / (double)max64(stats_open_bytes(stats), 1);
}

struct stats_scan {
    const struct heap *heap;
    uint32_t page;     /* the next to look at */
    uint32_t used_end; /* of the last run that is in use */
    uint32_t record;
    uint32_t last_record[CLIENT_MAX + 1]; /* counted for each client, which may be in two cells */
    uint32_t last_record_of_kind[HOLDER_KIND_COUNT];
    struct stats stats;

    /* Optional, and set after stats_begin(). */
    void (*visit_channel)(struct stats_scan *scan, uint64_t ref);
    bool skips_clients; /* stats.clients is not wanted, which spares finding most shared blocks */
};

void stats_begin(struct stats_scan *scan, const struct heap *heap);

/* The same without the records: names, and the shared blocks of each client, are not counted. */
void stats_begin_pages(struct stats_scan *scan, const struct heap *heap);

/* Works for about a millisecond; true when scan->stats is complete. It writes nothing shared. */
bool stats_step(struct stats_scan *scan);

/* How many times a block has been allocated outside arenas and pools. */
struct stats_allocations {
    uint64_t total; /* since the heap was made */
    uint64_t clients[CLIENT_MAX + 1];
};

/* A client's count may fall short at the moment when one of its threads ends. */
void stats_count_allocations(const struct heap *heap, struct stats_allocations *allocations);
