/* What has lately happened to a heap. The log is a ring that followers read at their own pace, so
 * one that is slow costs nothing, and learns from its cursor how much it has missed. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

#include "daemon/loop.h"
#include "lib/format.h"

struct compactor_report;
struct served_client;
struct served_heap;

enum {
    EVENTS_KEPT = 1024,
    EVENT_FIGURES = 4,
};

enum happening {
    HAPPENING_ATTACH,
    HAPPENING_CLOSE,
    HAPPENING_DEATH,
    HAPPENING_COMPACTION,
    HAPPENING_HEALTH,
    HAPPENING_WARNING,
    HAPPENING_WARNING_OVER,
    HAPPENING_COUNT,
};

struct event {
    enum happening kind;
    uint32_t client; /* 0 for none */
    struct client_info info;
    uint64_t time_us;
    uint64_t figures[EVENT_FIGURES]; /* method_events.c names them */
    const char *topic;               /* static: the new status, or the kind of warning */
    char *text;                      /* owned; may be NULL */
};

/* Embedded in its owner, and zeroed at first. */
struct event_waiter {
    LIST_ENTRY(event_waiter) link;
    void (*wake)(struct event_waiter *waiter); /* NULL unless it waits */
};

/* Starts zeroed. Events are numbered from the time of the first in microseconds, so a cursor that
 * an earlier daemon gave out lies before them all. */
struct event_log {
    uint64_t first, count;
    struct event events[EVENTS_KEPT];
    uint64_t totals[HAPPENING_COUNT], reclaimed_bytes;
    LIST_HEAD(, event_waiter) waiters, delivering;
    struct timer delivery;
};

void events_note_attach(const struct served_client *client);
void events_note_close(const struct served_client *client);
void events_note_death(const struct served_client *client, uint64_t blocks, uint64_t bytes);
void events_note_compaction(struct served_heap *heap, const struct compactor_report *report);
void events_note_health(struct served_heap *heap);

/* `kind` is static. A NULL `text` says that the warning is over. */
void events_note_warning(struct served_heap *heap, const char *kind, const char *text);

/* Calls `wake` once, from the loop, after the next event. */
void events_wait(struct event_log *log, struct event_waiter *waiter,
                 void (*wake)(struct event_waiter *waiter));
void events_cancel(struct event_waiter *waiter);

/* Nobody may be waiting. */
void events_close(struct event_log *log);
