#include "lib/actor.h"
#include "lib/roster.h"
#include "lib/stats.h"

void stats_count_allocations(const struct heap *heap, struct stats_allocations *allocations)
{
    __builtin_memset(allocations, 0, sizeof(*allocations));

    /* Entries first, and each seat's base before its count: see seat_vacate(). */
    for (uint32_t client = 1, end = roster_end(heap); client < end; client++)
        allocations->clients[client] = atomic_load(&heap->clients[client].allocations);
    for (uint32_t i = seats_first(heap), end = seats_end(heap); i < end; i++) {
        struct seat *seat = &heap->seats[i];
        uint32_t client = atomic_load(&seat->client);
        uint64_t before = atomic_load(&seat->allocations_before);
        uint64_t count = atomic_load(&seat->allocations);

        allocations->total += count;
        if (client <= CLIENT_MAX && count > before && atomic_load(&seat->client) == client)
            allocations->clients[client] += count - before;
    }
}
