#include "daemon/served.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "common/errors.h"
#include "common/segment.h"
#include "common/size.h"
#include "daemon/call.h"
#include "daemon/lease.h"
#include "daemon/log.h"
#include "daemon/memfd.h"
#include "daemon/parts.h"
#include "daemon/prefault.h"
#include "daemon/server.h"
#include "lib/reserve.h"
#include "snapshot/restore.h"

enum {
    PATIENCE =
        1000 /* a writer's turn takes longer than a reader's, so only a forger wins them all */
};

static struct served_heap *served_new(struct server *server, const struct heap_settings *settings,
                                      enum origin origin, struct failure *failure)
{
    struct served_heap *heap = calloc(1, sizeof *heap);
    if (!heap) {
        failure_from_errno(failure, "serve heap \"%s\"", settings->name);
        return NULL;
    }
    heap->server = server;
    heap->settings = *settings;
    heap->origin = origin;
    heap->segment_fd = heap->lease_fd = heap->doorbell_fd = heap->self_lease = -1;
    TAILQ_INSERT_TAIL(&server->heaps, heap, link);
    server->heap_count++;
    return heap;
}

static bool served_refuse(const struct served_heap *heap, enum cause cause, struct failure *failure)
{
    return failure_set(failure, cause_errno(cause), "heap \"%s\": %s", heap->settings.name,
                       cause_text(cause));
}

static bool served_check_limit(const struct served_heap *heap, int resource, const char *name,
                               struct failure *failure)
{
    struct rlimit limit;
    if (getrlimit(resource, &limit) < 0 || limit.rlim_cur >= heap->segment_bytes)
        return true;
    return failure_set(failure, ENOMEM,
                       "heap \"%s\": its segment of %s does not fit in the limit on %s (%s)",
                       heap->settings.name, size_format(heap->segment_bytes).text, name,
                       size_format(limit.rlim_cur).text);
}

static bool served_map(struct served_heap *heap, struct failure *failure)
{
    if (!served_check_limit(heap, RLIMIT_AS, "address space, ulimit -v", failure))
        return false;
    segment_host(&heap->host, heap->segment_fd);
    heap->host.doorbells = &heap->doorbells;
    heap->host.clock = loop_now;
    heap->host.patience = PATIENCE;
    heap->segment = segment_map(heap->segment_fd, heap->segment_bytes, true);
    if (!heap->segment)
        return failure_from_errno(failure, "map the %s of heap \"%s\"",
                                  size_format(heap->segment_bytes).text, heap->settings.name);
    return true;
}

/* The tuning comes last, because its classes depend on the size of a slab. */
static bool served_shape(const struct heap_settings *settings,
                         const struct snapshot_input *snapshot, struct shape *shape,
                         struct failure *failure)
{
    if (!snapshot)
        return heap_settings_shape(settings, shape, failure);
    shape_init(shape, settings->size, settings->max_size);
    snapshot_shape(snapshot, shape);
    return tuning_apply(&settings->tuning, shape, failure);
}

/* Sets segment_fd, which the caller then owns, even on failure. */
static bool served_format(struct served_heap *heap, const struct snapshot_input *snapshot,
                          struct failure *failure)
{
    const struct heap_settings *settings = &heap->settings;
    struct shape shape;
    if (!served_shape(settings, snapshot, &shape, failure))
        return false;
    enum cause cause = heap_measure(&shape, &heap->segment_bytes);
    if (cause != CAUSE_NONE)
        return served_refuse(heap, cause, failure);
    if (!served_check_limit(heap, RLIMIT_FSIZE, "file size, ulimit -f", failure))
        return false;

    char name[sizeof "shmheap:" + sizeof settings->name];
    uint64_t id;
    (void)snprintf(name, sizeof name, "shmheap:%s", settings->name);
    heap->segment_fd = memfd_make(name, heap->segment_bytes);
    if (heap->segment_fd < 0 || getrandom(&id, sizeof id, 0) != sizeof id)
        return failure_from_errno(failure, "make heap \"%s\"", settings->name);
    if (!served_map(heap, failure))
        return false;
    cause = heap_format(&heap->heap, heap->segment, &shape, id, &heap->host);
    return cause == CAUSE_NONE || served_refuse(heap, cause, failure);
}

static bool served_fill(struct served_heap *heap, struct snapshot_input *snapshot)
{
    struct snapshot_summary summary;
    segment_keep_sparse(&heap->heap);
    if (!snapshot_restore(snapshot, &heap->heap, &summary))
        return false;
    madvise(heap->segment, heap->segment_bytes, MADV_DONTNEED); /* unmaps the pages; they stay */
    log_info("heap \"%s\": restored %s", heap->settings.name, summary_describe(&summary).text);
    if (summary.torn_arenas != 0)
        log_warning("heap \"%s\": %s", heap->settings.name, summary_warning(&summary).text);
    return true;
}

static bool served_start(struct served_heap *heap, struct failure *failure)
{
    segment_keep_sparse(&heap->heap);
    heap->settings.size = heap_size(&heap->heap);
    heap->settings.max_size = heap->heap.shape.max_size;
    heap->settings.reserved_bytes = reserve_bytes(&heap->heap.shape);
    if (!parts_open_doorbells(heap, failure) || !reaper_open(heap, failure))
        return false;
    served_actor(heap);
    health_start(heap);
    prefault_start(heap);
    saver_start(heap);
    return true;
}

/* The heap enters the store only once it is whole, so no later daemon can take over half of one. */
struct served_heap *served_restore(struct server *server, const struct heap_settings *settings,
                                   enum origin origin, struct snapshot_input *snapshot,
                                   struct failure *failure)
{
    if (server->heap_count >= HEAPS_MAX) {
        failure_set(failure, ENOSPC, "a daemon serves at most %d heaps; remove one", HEAPS_MAX);
        return NULL;
    }
    struct served_heap *heap = served_new(server, settings, origin, failure);
    if (!heap)
        return NULL;

    if (!served_format(heap, snapshot, failure) || (snapshot && !served_fill(heap, snapshot))) {
        if (heap->segment_fd >= 0)
            close(heap->segment_fd);
    } else if (parts_store(heap, failure) && served_start(heap, failure)) {
        return heap;
    }
    served_free(heap, true);
    return NULL;
}

struct served_heap *served_create(struct server *server, const struct heap_settings *settings,
                                  enum origin origin, struct failure *failure)
{
    return served_restore(server, settings, origin, NULL, failure);
}

/* A heap that does not open is kept, unused: its clients may be doing well, and a daemon of its
 * own layout version may yet come back. */
static bool served_inherit(struct server *server, const char *name, struct failure *failure)
{
    struct heap_settings settings;
    struct served_heap *heap = heap_settings_init(&settings, name, failure)
                                   ? served_new(server, &settings, ORIGIN_UNDECLARED, failure)
                                   : NULL;
    if (!heap || !parts_find(heap, failure))
        return false;

    struct stat status;
    if (fstat(heap->segment_fd, &status) < 0)
        return failure_from_errno(failure, "take over heap \"%s\"", name);
    heap->inherited = true;
    heap->segment_bytes = (uint64_t)status.st_size;
    if (!served_map(heap, failure))
        return false;

    heap->fault = heap_open(&heap->heap, heap->segment, heap->segment_bytes, &heap->host);
    if (!served_is_usable(heap, failure)) {
        log_error("%s", failure->text);
        return true;
    }
    if (!served_start(heap, failure))
        return false;
    log_info("heap \"%s\": taken over with %u clients", name, reaper_count_clients(heap));
    return true;
}

bool served_inherit_all(struct server *server, struct failure *failure)
{
    const struct stash *stash = &server->store.stash;
    parts_drop_orphans(&server->store);
    for (size_t i = 0; i < stash->count; i++) {
        const char *name = parts_heap_name(stash->items[i].name);
        if (name && !served_inherit(server, name, failure))
            return false;
    }
    return true;
}

void served_free(struct served_heap *heap, bool destroy)
{
    struct server *server = heap->server;

    calls_cancel(server, heap);
    task_stop(&heap->prefault);
    saver_stop(heap);
    health_stop(heap);
    compactor_close(heap);
    if (heap->self)
        actor_close(&heap->actor);
    reaper_close(heap);
    events_close(&heap->events);
    doorbells_close(&heap->doorbells);
    if (heap->self_lease >= 0)
        close(heap->self_lease);
    if (heap->segment)
        segment_unmap(heap->segment, heap->segment_bytes);
    if (destroy)
        parts_drop(&server->store, heap->settings.name);
    TAILQ_REMOVE(&server->heaps, heap, link);
    server->heap_count--;
    free(heap);
}

bool served_is_usable(const struct served_heap *heap, struct failure *failure)
{
    return heap->fault == CAUSE_NONE ||
           failure_set(failure, EUCLEAN,
                       "heap \"%s\" cannot be served: %s; to give it up, run shmheapctl remove %s",
                       heap->settings.name, cause_text(heap->fault), heap->settings.name);
}

bool served_grow(struct served_heap *heap, uint64_t size, struct failure *failure)
{
    enum cause cause = heap_grow(&heap->heap, size);
    if (cause != CAUSE_NONE)
        return served_refuse(heap, cause, failure);
    heap->settings.size = heap_size(&heap->heap);
    log_info("heap \"%s\": grown to %s", heap->settings.name,
             size_format(heap->settings.size).text);
    prefault_start(heap);
    return true;
}

void served_configure(struct served_heap *heap, const struct heap_settings *settings,
                      enum origin origin)
{
    uint64_t size = heap->settings.size, max_size = heap->settings.max_size;
    uint64_t reserved_bytes = heap->settings.reserved_bytes;
    heap->settings = *settings;
    heap->settings.reserved_bytes = reserved_bytes;
    heap->settings.size = size;
    heap->settings.max_size = max_size;
    if (heap->origin == ORIGIN_CREATED && origin != ORIGIN_CREATED)
        parts_drop_settings(&heap->server->store, settings->name);
    heap->origin = origin;
    health_start(heap);
    prefault_start(heap);
    saver_start(heap);
}

struct actor *served_actor(struct served_heap *heap)
{
    if (heap->self)
        return &heap->actor;

    struct client_info info = {
        .pid = (uint32_t)getpid(),
        .uid = geteuid(),
        .attached_at = (uint64_t)time(NULL),
        .name = DAEMON_CLIENT_NAME,
    };
    struct failure unused;
    int lease;
    struct served_client *self = reaper_admit(heap, &info, 0, &lease, &unused);
    if (!self)
        return NULL;
    if (actor_open(&heap->actor, &heap->heap, self->id) != CAUSE_NONE) {
        close(lease);
        reaper_suspect(self);
        return NULL;
    }
    heap->self = self;
    heap->self_lease = lease;
    return &heap->actor;
}

enum right served_right(const struct served_heap *heap, const struct peer *peer)
{
    if (server_is_admin(heap->server, peer))
        return RIGHT_ADMIN;
    if (grant_covers(&heap->settings.writers, peer))
        return RIGHT_WRITE;
    return grant_covers(&heap->settings.readers, peer) ? RIGHT_READ : RIGHT_NONE;
}
