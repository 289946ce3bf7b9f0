/* One heap that the daemon serves: its files, its mapping, its settings and its clients. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

#include "common/doorbells.h"
#include "daemon/compactor.h"
#include "daemon/config.h"
#include "daemon/events.h"
#include "daemon/health.h"
#include "daemon/reaper.h"
#include "daemon/saver.h"
#include "lib/actor.h"
#include "lib/heap.h"
#include "snapshot/input.h"

struct server;

enum origin {
    ORIGIN_CONFIG,
    ORIGIN_CREATED,    /* by CreateHeap; its settings are stored beside it */
    ORIGIN_UNDECLARED, /* the configuration no longer has it; only administrators get in */
};

struct served_heap {
    struct server *server;
    TAILQ_ENTRY(served_heap) link;
    struct heap_settings settings; /* its sizes are the heap's real ones */
    enum origin origin;
    bool inherited; /* from an earlier daemon, with its contents */

    int segment_fd, lease_fd, doorbell_fd; /* the store owns them */
    struct doorbells doorbells;
    void *segment;
    uint64_t segment_bytes;
    struct host host;
    struct heap heap;
    enum cause fault; /* why `heap` could not be opened and must not be used, or CAUSE_NONE */

    struct reaper reaper;
    struct served_client *self; /* the daemon as a client; see served_actor() */
    int self_lease;
    struct actor actor;

    struct health health;
    struct compactor compactor;
    struct event_log events;
    struct saver saver;

    struct task prefault;
    uint64_t prefaulted;
};

/* Makes an empty heap, puts it in the store and adds it to the server. */
struct served_heap *served_create(struct server *server, const struct heap_settings *settings,
                                  enum origin origin, struct failure *failure);

/* The same, but filled from a snapshot that was opened with this `failure`, unless that is NULL. */
struct served_heap *served_restore(struct server *server, const struct heap_settings *settings,
                                   enum origin origin, struct snapshot_input *snapshot,
                                   struct failure *failure);

/* Adds to the server every heap that is in the store. Those that were not made by CreateHeap start
 * out undeclared. */
bool served_inherit_all(struct server *server, struct failure *failure);

/* Stops serving the heap. With `destroy` it leaves the store too, and so ceases to exist once its
 * last client has gone. */
void served_free(struct served_heap *heap, bool destroy);

/* Fails if the heap could not be opened. */
bool served_is_usable(const struct served_heap *heap, struct failure *failure);

/* Makes the room for blocks `size` bytes, which must be within its present size and its maximum. */
bool served_grow(struct served_heap *heap, uint64_t size, struct failure *failure);

/* Takes new settings, all but the sizes. */
void served_configure(struct served_heap *heap, const struct heap_settings *settings,
                      enum origin origin);

/* The daemon's own identity in the heap, for when it must allocate or hold. NULL if every client id
 * has been taken ever since the daemon started. */
struct actor *served_actor(struct served_heap *heap);

enum right served_right(const struct served_heap *heap, const struct peer *peer);
