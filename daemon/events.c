#include "daemon/events.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "daemon/server.h"

/* Followers get a burst in one reply, and after the work that it tells of. */
#define DELIVERY_DELAY (5 * MILLISECOND)

void events_wait(struct event_log *log, struct event_waiter *waiter,
                 void (*wake)(struct event_waiter *waiter))
{
    waiter->wake = wake;
    LIST_INSERT_HEAD(&log->waiters, waiter, link);
}

void events_cancel(struct event_waiter *waiter)
{
    if (waiter->wake)
        LIST_REMOVE(waiter, link);
    waiter->wake = NULL;
}

/* One at a time, so that a crowd of followers takes turns with everyone else. */
static void deliver(struct timer *timer)
{
    struct served_heap *heap = container_of(timer, struct served_heap, events.delivery);
    struct event_waiter *waiter = LIST_FIRST(&heap->events.delivering);
    if (!waiter)
        return;

    void (*wake)(struct event_waiter *) = waiter->wake;
    events_cancel(waiter);
    wake(waiter);
    timer_start(timer, heap->server->loop, 0, deliver);
}

static void post(struct served_heap *heap, struct event event)
{
    struct event_log *log = &heap->events;
    struct event *slot = &log->events[log->count % EVENTS_KEPT];
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    event.time_us = (uint64_t)((now.tv_sec * SECOND + now.tv_nsec) / MICROSECOND);
    if (log->count++ == 0)
        log->first = event.time_us;
    log->totals[event.kind]++;
    free(slot->text);
    *slot = event;

    for (struct event_waiter *waiter; (waiter = LIST_FIRST(&log->waiters));) {
        LIST_REMOVE(waiter, link);
        LIST_INSERT_HEAD(&log->delivering, waiter, link);
    }
    if (!LIST_EMPTY(&log->delivering) && !log->delivery.loop)
        timer_start(&log->delivery, heap->server->loop, DELIVERY_DELAY, deliver);
}

static void post_about(const struct served_client *client, struct event event)
{
    event.client = client->id;
    event.info = client->info;
    post(client->heap, event);
}

void events_note_attach(const struct served_client *client)
{
    post_about(client, (struct event){.kind = HAPPENING_ATTACH});
}

void events_note_close(const struct served_client *client)
{
    post_about(client, (struct event){.kind = HAPPENING_CLOSE});
}

void events_note_death(const struct served_client *client, uint64_t blocks, uint64_t bytes)
{
    client->heap->events.reclaimed_bytes += bytes;
    post_about(client, (struct event){.kind = HAPPENING_DEATH, .figures = {blocks, bytes}});
}

void events_note_compaction(struct served_heap *heap, const struct compactor_report *report)
{
    post(heap, (struct event){.kind = HAPPENING_COMPACTION,
                              .figures = {report->moved_blocks, report->moved_bytes,
                                          report->resident_bytes_before, report->resident_bytes}});
}

void events_note_health(struct served_heap *heap)
{
    post(heap, (struct event){.kind = HAPPENING_HEALTH, .topic = health_status(heap)});
}

void events_note_warning(struct served_heap *heap, const char *kind, const char *text)
{
    post(heap, (struct event){.kind = text ? HAPPENING_WARNING : HAPPENING_WARNING_OVER,
                              .topic = kind,
                              .text = text ? strdup(text) : NULL});
}

void events_close(struct event_log *log)
{
    timer_stop(&log->delivery);
    for (uint64_t i = 0; i < min64(log->count, EVENTS_KEPT); i++)
        free(log->events[i].text);
}
