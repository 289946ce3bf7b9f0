/*   state   who leaves it                      commit        if the daemon dies here
 *   FREE    the daemon, filling the entry      store LIVE    the entry is still free
 *   LIVE    the client, after its own sweep    store CLOSED
 *           the daemon, after the reaper's     store FREE    no lease: the next one sweeps again
 *   CLOSED  the daemon, once the lease is gone store FREE    the next one frees it
 */
#include "lib/roster.h"

uint32_t roster_end(const struct heap *heap)
{
    return min32(atomic_load(&heap->header->client_end), heap->shape.clients + 1);
}

enum cause roster_admit(struct heap *heap, const struct client_info *info, uint32_t *client)
{
    for (uint32_t id = 1; id <= heap->shape.clients; id++) {
        struct client *entry = &heap->clients[id];

        if (atomic_load(&entry->state) != CLIENT_FREE)
            continue;
        raise32(&heap->header->client_end, id + 1);
        entry->info = *info;
        for (int i = 0; i < FOOTPRINT_COUNT; i++)
            owner_store(&entry->footprints[i], 0);
        owner_store(&entry->charged_bytes, 0);
        hint_store(&entry->allocations, 0);
        owner_store(&heap->seats[id].client, id);
        owner_store(&entry->state, CLIENT_LIVE);
        *client = id;
        return CAUSE_NONE;
    }
    return CAUSE_CLIENTS_FULL;
}

enum client_state roster_read(const struct heap *heap, uint32_t client, struct client_info *info)
{
    if (client == 0 || client >= roster_end(heap))
        return CLIENT_FREE;

    uint32_t state = atomic_load(&heap->clients[client].state);

    if (info) {
        *info = heap->clients[client].info;
        info->name[CLIENT_NAME_SIZE - 1] = '\0';
    }
    return state <= CLIENT_CLOSED ? (enum client_state)state : CLIENT_LIVE;
}

void roster_close(struct heap *heap, uint32_t client)
{
    owner_store(&heap->clients[client].state, CLIENT_CLOSED);
}

void roster_release(struct heap *heap, uint32_t client)
{
    owner_store(&heap->clients[client].state, CLIENT_FREE);
}
