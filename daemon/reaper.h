/* The reaper knows a heap's clients, finds out when one has died, and gives back what it held. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

#include "common/failure.h"
#include "daemon/loop.h"
#include "lib/format.h"
#include "lib/roster.h"
#include "lib/sweep.h"

#define DAEMON_CLIENT_NAME "shmheapd"

struct connection;
struct served_heap;

/* The daemon's own record of a client, which no write to the segment can alter. */
struct served_client {
    struct served_heap *heap;
    uint32_t id;
    struct client_info info;
    bool read_only;
    bool said_farewell;
    uint64_t allocations;          /* the most yet seen, since a count can dip */
    bool dead;                     /* its lease is gone; it awaits or is in its sweep */
    struct connection *connection; /* NULL once that has closed, or if an earlier daemon had it */
    struct watch exit;             /* of its pidfd */
    struct timer retry;
    int64_t retry_delay;
    STAILQ_ENTRY(served_client) dead_link;
};

struct reaper {
    struct served_client *clients[CLIENT_MAX + 1]; /* by id */
    uint32_t end;                                  /* every id ever used is below this */
    uint32_t patrol;                               /* the id that the slow poll probed last */
    STAILQ_HEAD(, served_client) dead;             /* the first is being swept */
    uint64_t deaths, reaped;                       /* how many have joined and left that queue */
    bool sweeping;
    struct sweep sweep;
    struct task task;
};

/* The progress of reaper_settle(). Starts zeroed. */
struct settling {
    uint32_t next;
    uint64_t deaths;
    bool probed;
};

/* Takes charge of the clients that the heap already has. */
bool reaper_open(struct served_heap *heap, struct failure *failure);
void reaper_close(struct served_heap *heap);

/* Makes a new client and sets `lease` to its lease, which the caller must pass on or close.
 * `secret` is 0 for a writer. The failure is EUSERS if every id is taken. */
struct served_client *reaper_admit(struct served_heap *heap, const struct client_info *info,
                                   uint32_t secret, int *lease, struct failure *failure);

/* Something suggests that the client is dead or dying: look now, and a few more times. */
void reaper_suspect(struct served_client *client);

/* The slow poll, for deaths that nothing announces. Probes clients in turn for `budget` ns. */
void reaper_patrol(struct served_heap *heap, int64_t budget);

/* Call from a task until it returns true: every client that was dead at the first call has then
 * been reaped. */
bool reaper_settle(struct served_heap *heap, struct settling *settling);

/* The attached client after `previous`, or the first after NULL. The daemon itself, the dead, and
 * those who have closed the heap do not count. */
struct served_client *reaper_next_client(const struct served_heap *heap,
                                         const struct served_client *previous);
uint32_t reaper_count_clients(const struct served_heap *heap);
