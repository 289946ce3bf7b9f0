/* The server's set of heaps: how the configuration shapes it, and who may use what. */
#include <errno.h>
#include <string.h>
#include <strings.h>

#include "common/size.h"
#include "daemon/log.h"
#include "daemon/restore.h"
#include "daemon/server.h"
#include "daemon/snapshot_file.h"

struct served_heap *server_find_heap(const struct server *server, const char *name)
{
    struct served_heap *heap;
    TAILQ_FOREACH (heap, &server->heaps, link) {
        if (strcasecmp(heap->settings.name, name) == 0)
            break;
    }
    return heap;
}

struct served_heap *server_reach_heap(const struct server *server, const char *name,
                                      const struct peer *peer, enum right right,
                                      struct failure *failure)
{
    struct served_heap *heap = server_find_heap(server, name);
    if (heap && served_right(heap, peer) >= right)
        return heap;
    if (heap)
        failure_set(failure, EACCES,
                    "permission denied: user %u may not %s heap \"%s\"; ask its administrator for "
                    "access",
                    peer->uid, right == RIGHT_READ ? "read" : "write", heap->settings.name);
    else
        failure_set(failure, ENOENT, "there is no heap \"%.80s\"; shmheapctl heaps lists them",
                    name);
    return NULL;
}

uint64_t server_promised(const struct server *server, const struct served_heap *except)
{
    const struct served_heap *heap;
    uint64_t promised = 0;
    TAILQ_FOREACH (heap, &server->heaps, link)
        promised +=
            heap == except ? 0 : heap_settings_promise(&heap->settings, heap->settings.size);
    return promised;
}

bool server_is_admin(const struct server *server, const struct peer *peer)
{
    return uid_is_owner(peer->uid) || grant_covers(&server->settings.admins, peer);
}

bool server_knows(const struct server *server, const struct peer *peer)
{
    const struct served_heap *heap;
    TAILQ_FOREACH (heap, &server->heaps, link) {
        if (served_right(heap, peer) > RIGHT_NONE)
            return true;
    }
    return server_is_admin(server, peer);
}

bool server_is_public(const struct server *server)
{
    const struct served_heap *heap;
    TAILQ_FOREACH (heap, &server->heaps, link) {
        if (!grant_is_empty(&heap->settings.readers) || !grant_is_empty(&heap->settings.writers))
            return true;
    }
    return !grant_is_empty(&server->settings.admins);
}

bool server_check_user_limit(const struct server *server, const struct peer *peer, uint32_t count,
                             struct failure *failure)
{
    return count < server->settings.connections_per_user ||
           failure_set(failure, EUSERS,
                       "user %u has reached the limit of %u connections; close some, or raise "
                       "connections_per_user",
                       peer->uid, server->settings.connections_per_user);
}

/* A segment's extent and layout are fixed when it is made. */
static bool heap_keeps_its_shape(const struct served_heap *heap, const struct heap_settings *wanted,
                                 struct failure *failure)
{
    if (heap->fault != CAUSE_NONE)
        return true;
    if (wanted->max_size > heap->settings.max_size)
        return failure_set(failure, EINVAL,
                           "heap \"%s\" was made with a max_size of %s and cannot reach %s; that "
                           "takes removing it, or stopping the daemon cleanly",
                           wanted->name, size_format(heap->settings.max_size).text,
                           size_format(wanted->max_size).text);
    return tuning_matches(&wanted->tuning, &heap->heap.shape) ||
           failure_set(failure, EINVAL,
                       "heap \"%s\" was made with another layout; to change that takes removing "
                       "it, or stopping the daemon cleanly",
                       wanted->name);
}

/* Only a new file is tried, so that a broken disk does not stand in the way of other changes. */
static bool heap_can_be_saved(const struct served_heap *heap, const struct heap_settings *wanted,
                              struct failure *failure)
{
    return (snapshot_file_is_written(&heap->settings) &&
            strcmp(heap->settings.snapshot, wanted->snapshot) == 0) ||
           snapshot_file_check(wanted, failure);
}

/* A reload that asks what cannot be done fails. A start carries on, since the alternative is to
 * leave the heap and its clients without a daemon. */
static bool heap_can_take(const struct served_heap *heap, const struct heap_settings *wanted,
                          bool starting, struct failure *failure)
{
    if (!starting)
        return heap_keeps_its_shape(heap, wanted, failure) &&
               heap_can_be_saved(heap, wanted, failure);
    if (!heap_keeps_its_shape(heap, wanted, failure))
        log_warning("%s", failure->text);
    if (!heap_can_be_saved(heap, wanted, failure))
        log_warning("%s", failure->text);
    return true;
}

static bool blame_section(const struct server *server, const struct heap_settings *wanted,
                          struct failure *failure)
{
    if (wanted->line > 0)
        failure_set(failure, failure->error, "%s:%u: %s", server->options.config_path, wanted->line,
                    failure->text);
    return false;
}

/* New heaps go to the end of the list, where the caller can find them. */
static bool server_prepare(struct server *server, const struct config *config, bool starting,
                           struct failure *failure)
{
    for (unsigned i = 0; i < config->heap_count; i++) {
        const struct heap_settings *wanted = &config->heaps[i];
        const struct served_heap *heap = server_find_heap(server, wanted->name);
        const char *requested = starting && strcmp(wanted->name, HEAP_NAME_DEFAULT) == 0
                                    ? server->options.restore_path
                                    : NULL;
        if (heap && requested)
            log_warning("heap \"%s\" is still alive, so %s is not restored; stop the daemon "
                        "cleanly first",
                        wanted->name, requested);
        if (heap ? !heap_can_take(heap, wanted, starting, failure)
                 : !restore_or_create(server, wanted, requested, failure))
            return blame_section(server, wanted, failure);
    }
    return true;
}

static uint64_t size_once_declared(const struct served_heap *heap,
                                   const struct heap_settings *wanted)
{
    return max64(heap->settings.size, min64(wanted->size, heap->settings.max_size));
}

/* `wanted` is NULL for a heap that the configuration leaves out. */
static uint64_t promise_once_configured(const struct served_heap *heap,
                                        const struct heap_settings *wanted)
{
    return wanted ? heap_settings_promise(wanted, size_once_declared(heap, wanted))
                  : heap_settings_promise(&heap->settings, heap->settings.size);
}

/* The file's own sizes are known to fit, but it knows nothing of heaps that were created, grown or
 * left out. The first `old_count` heaps may go on taking what they took. */
static bool server_check_memory(const struct server *server, struct config *config,
                                unsigned old_count, struct failure *failure)
{
    const struct served_heap *heap;
    uint64_t total = 0;
    unsigned index = 0;

    TAILQ_FOREACH (heap, &server->heaps, link)
        total += promise_once_configured(heap, config_find_heap(config, heap->settings.name));
    TAILQ_FOREACH (heap, &server->heaps, link) {
        const struct heap_settings *wanted = config_find_heap(config, heap->settings.name);
        uint64_t before = index++ < old_count ? promise_once_configured(heap, NULL) : 0;
        uint64_t after = promise_once_configured(heap, wanted);

        if (wanted && after > before &&
            !heap_settings_fit(wanted, size_once_declared(heap, wanted), total - after, failure))
            return blame_section(server, wanted, failure);
    }
    return true;
}

static void heap_declare(struct served_heap *heap, const struct heap_settings *wanted)
{
    struct failure failure;
    served_configure(heap, wanted, ORIGIN_CONFIG);
    uint64_t size = size_once_declared(heap, wanted);
    if (heap->fault == CAUSE_NONE && size > heap->settings.size &&
        !served_grow(heap, size, &failure))
        log_error("%s", failure.text);
}

/* A slip in a configuration file must not destroy data. */
static void heap_undeclare(struct served_heap *heap)
{
    struct heap_settings settings;
    struct failure unused;
    heap_settings_init(&settings, heap->settings.name, &unused);
    settings.overcommit = heap->settings.overcommit;
    served_configure(heap, &settings, ORIGIN_UNDECLARED);
    log_warning("heap \"%s\" is not in the configuration; it stays, for administrators only, until "
                "shmheapctl remove %s",
                settings.name, settings.name);
}

bool server_configure(struct server *server, struct config *config, bool starting,
                      struct failure *failure)
{
    unsigned count = server->heap_count;
    bool taking_over = starting && count > 0;
    if (!server_prepare(server, config, starting, failure) ||
        (!taking_over && !server_check_memory(server, config, count, failure))) {
        while (server->heap_count > count)
            served_free(TAILQ_LAST(&server->heaps, heap_list), true);
        return false;
    }

    struct served_heap *heap;
    server->settings = config->daemon;
    TAILQ_FOREACH (heap, &server->heaps, link) {
        const struct heap_settings *wanted = config_find_heap(config, heap->settings.name);
        if (wanted)
            heap_declare(heap, wanted);
        else if (heap->origin != ORIGIN_CREATED)
            heap_undeclare(heap);
    }
    return true;
}
