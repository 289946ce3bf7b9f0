#include "lib/actor.h"

#include "lib/record.h"

/* Footprints widen by this much at least, to make widening rare. */
enum {
    FOOTPRINT_STEP = 256
};

uint32_t seats_first(const struct heap *heap)
{
    return heap->shape.clients + 1;
}

uint32_t seats_end(const struct heap *heap)
{
    return min32(atomic_load(&heap->header->seat_end), heap->shape.seats);
}

uint32_t seat_client(const struct heap *heap, uint32_t seat)
{
    if (seat < seats_first(heap))
        return seat;
    return seat < seats_end(heap) ? atomic_load(&heap->seats[seat].client) : 0;
}

/* In this order, a reader of the entry and then the seat may miss allocations for a moment, but
 * never counts them twice. */
void seat_vacate(struct seat *seat, struct client *entry)
{
    uint64_t total = hint_load(&seat->allocations);
    uint64_t own = total - hint_load(&seat->allocations_before);

    hint_store(&seat->allocations_before, total);
    atomic_fetch_add(&entry->allocations, own);
    owner_store(&seat->client, 0);
}

static void actor_init(struct actor *actor, struct heap *heap, uint32_t client, uint32_t seat)
{
    __builtin_memset(actor, 0, offsetof(struct actor, caches));
    actor->heap = heap;
    actor->entry = &heap->clients[client];
    actor->seat = &heap->seats[seat];
    actor->client = client;
    actor->seat_index = seat;
    for (int i = 0; i < SPACE_COUNT; i++)
        cache_init(&actor->caches[i], actor, &heap->spaces[i]);
}

enum cause actor_open(struct actor *actor, struct heap *heap, uint32_t client)
{
    for (uint32_t seat = seats_first(heap); seat < heap->shape.seats; seat++) {
        if (atomic_load(&heap->seats[seat].client) != 0)
            continue;
        /* The end moves first, so that a sweep sees every seat that may be taken. */
        raise32(&heap->header->seat_end, seat + 1);
        if (cas32(&heap->seats[seat].client, 0, client)) {
            /* They may name the seat's last client. */
            for (int i = 0; i < SPACE_COUNT; i++)
                hint_store(&heap->seats[seat].permits[i], 0);
            actor_init(actor, heap, client, seat);
            actor->quota_bytes = actor->entry->info.quota_bytes;
            return CAUSE_NONE;
        }
    }
    return CAUSE_SEATS_FULL;
}

void actor_open_home(struct actor *actor, struct heap *heap, uint32_t client)
{
    actor_init(actor, heap, client, client);
}

void actor_close(struct actor *actor)
{
    record_drop_spare(actor);
    for (int i = 0; i < SPACE_COUNT; i++)
        cache_flush(&actor->caches[i]);
    seat_vacate(actor->seat, actor->entry);
}

void actor_widen_footprint(struct actor *actor, enum footprint which, uint32_t index)
{
    _Atomic uint64_t *footprint = &actor->entry->footprints[which];
    uint32_t begin = index - index % FOOTPRINT_STEP;
    uint32_t end = begin + FOOTPRINT_STEP;
    uint64_t seen = atomic_load(footprint);
    uint64_t wider;

    do {
        wider = seen == 0 ? footprint_make(begin, end)
                          : footprint_make(min32(footprint_begin(seen), begin),
                                           max32(footprint_end(seen), end));
    } while (!atomic_compare_exchange_weak(footprint, &seen, wider));
}

bool actor_reserve(struct actor *actor, uint64_t bytes)
{
    if (!HEAP_SHARED || likely(actor->quota_bytes == 0))
        return true;

    uint64_t charged = atomic_load(&actor->entry->charged_bytes);

    do {
        if (charged + bytes > actor->quota_bytes)
            return false;
    } while (
        !atomic_compare_exchange_weak(&actor->entry->charged_bytes, &charged, charged + bytes));
    return true;
}
