/* One thread at work in a heap on behalf of one client. Everything that writes the segment takes
 * an actor, which says whose name the writes are made in. It is large, but little of it is touched.
 */
#pragma once

#include "lib/cache.h"
#include "lib/gaps.h"
#include "lib/heap.h"

struct actor {
    struct heap *heap;
    struct client *entry;
    struct seat *seat;
    uint32_t client;
    uint32_t seat_index;
    uint64_t quota_bytes;

    uint32_t spare_records[USE_COUNT]; /* one that it has taken and not used, or 0 */
    uint32_t record_from[USE_COUNT];
    uint64_t generation; /* the next of a batch that is its own */

    struct page_range vacated[SPACE_COUNT]; /* the run that it freed last, until it next claims */
    const struct bin *reply_bin; /* that of the last block it sent, or NULL: see channel.c */

    uint32_t recheck_from[SPACE_COUNT]; /* a page: see reclaim.c */
    uint32_t pool_stamps;               /* how many it has made: see pool_cache.c */

    uint64_t released_blocks; /* what block_release() has freed in the blocks */
    uint64_t released_bytes;

    struct cache caches[SPACE_COUNT];
};

/* Takes a vacant seat. */
enum cause actor_open(struct actor *actor, struct heap *heap, uint32_t client);

/* Takes the client's own seat, which is kept for sweeping it, so that this cannot fail. */
void actor_open_home(struct actor *actor, struct heap *heap, uint32_t client);

/* Gives back its slabs and its seat. The client's holds stay. */
void actor_close(struct actor *actor);

/* Every thread's seat is at least the first and below the end. */
uint32_t seats_first(const struct heap *heap);
uint32_t seats_end(const struct heap *heap);

/* Frees a thread's seat, and moves its count of allocations to its client's entry. */
void seat_vacate(struct seat *seat, struct client *entry);

/* The client that sits in a seat, or 0. The index may come from the segment. */
uint32_t seat_client(const struct heap *heap, uint32_t seat);

void actor_widen_footprint(struct actor *actor, enum footprint which, uint32_t index);

/* Must precede any write that would leave work at this page or record for the client's sweep. */
static inline void actor_visit(struct actor *actor, enum footprint which, uint32_t index)
{
    if (!HEAP_SHARED)
        return;

    uint64_t footprint = atomic_load(&actor->entry->footprints[which]);

    if (unlikely(index < footprint_begin(footprint) || index >= footprint_end(footprint)))
        actor_widen_footprint(actor, which, index);
}

static inline void actor_visit_page(struct actor *actor, const struct space *space, uint32_t page)
{
    actor_visit(actor, (enum footprint)space->index, page);
}

/* A quota limits the bytes of the blocks that a client holds. The count dies with the client, so no
 * kill can leave it wrong. actor_reserve() refuses to pass the quota; actor_charge() does not. */
bool actor_reserve(struct actor *actor, uint64_t bytes);

static inline void actor_charge(struct actor *actor, int64_t bytes)
{
    if (HEAP_SHARED && unlikely(actor->quota_bytes != 0))
        atomic_fetch_add(&actor->entry->charged_bytes, (uint64_t)bytes);
}
