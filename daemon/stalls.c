#include "daemon/stalls.h"

#include <inttypes.h>
#include <stdio.h>

#include "daemon/log.h"
#include "daemon/served.h"
#include "lib/channel.h"

enum {
    BUCKET_BATCH = 16 /* between two looks at the clock */
};

/* The subscriber's stall at its present position, begun now if it is new. NULL if there is no room:
 * stalls that do not last make room again within a round. */
static struct stall *stall_of(struct stalls *stalls, uint64_t ref, uint32_t entry,
                              const struct subscriber_counts *counts)
{
    struct stall *stall = stalls->items;
    for (; stall < stalls->items + stalls->count; stall++) {
        if (stall->ref == ref && stall->entry == entry && stall->client == counts->client &&
            stall->position == counts->position)
            return stall;
    }
    if (stalls->count == STALLS_MAX)
        return NULL;
    stalls->count++;
    *stall = (struct stall){.ref = ref,
                            .entry = entry,
                            .client = counts->client,
                            .position = counts->position,
                            .since = loop_now()};
    return stall;
}

static void stall_judge(struct stall *stall, const struct served_heap *heap, const char *channel,
                        uint64_t depth)
{
    const struct served_client *client = heap->reaper.clients[stall->client];
    int64_t seconds = (loop_now() - stall->since) / SECOND;

    stall->seen = true;
    if (!client || client->dead || seconds < heap->settings.warn_stuck)
        return;
    stall->warning.kind = "stuck-subscriber";
    (void)snprintf(stall->warning.text, sizeof stall->warning.text,
                   "\"%s\" (pid %" PRIu32 ") has taken nothing from channel \"%s\" for %" PRId64
                   " s, with %" PRIu64 " waiting; continue or end that process",
                   client->info.name, client->info.pid, channel, seconds, depth);
    if (!stall->stuck)
        log_warning("heap \"%s\": %s", heap->settings.name, stall->warning.text);
    stall->stuck = true;
}

static void visit_channel(void *context, const struct name_info *info)
{
    struct served_heap *heap = context;
    struct subscriber_counts counts;
    struct ring ring;

    if (!ring_peek(&ring, &heap->heap, info->ref))
        return;
    for (uint32_t i = 0, end = subscribers_end(&ring); i < end; i++) {
        if (!channel_count_subscriber(&ring, &ring.subscribers[i], &counts) || counts.depth == 0)
            continue;
        struct stall *stall = stall_of(&heap->health.stalls, info->ref, i, &counts);
        if (stall)
            stall_judge(stall, heap, info->name, counts.depth);
    }
}

static void forget_unseen(struct stalls *stalls)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < stalls->count; i++) {
        if (stalls->items[i].seen) {
            stalls->items[kept] = stalls->items[i];
            stalls->items[kept++].seen = false;
        }
    }
    stalls->count = kept;
}

bool stalls_step(struct served_heap *heap)
{
    struct stalls *stalls = &heap->health.stalls;
    int64_t deadline = loop_now() + MILLISECOND;

    for (unsigned i = 1;
         name_list(&heap->heap, NAMES_CHANNELS, &stalls->cursor, visit_channel, heap); i++) {
        if (i % BUCKET_BATCH == 0 && loop_now() > deadline)
            return false;
    }
    forget_unseen(stalls);
    stalls->cursor = 0;
    return true;
}
