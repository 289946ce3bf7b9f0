#include "daemon/server.h"

#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "daemon/connection.h"
#include "daemon/exporter.h"
#include "daemon/log.h"
#include "daemon/prefault.h"
#include "daemon/service.h"

/* The reaper's slow poll, over all heaps: 0.02% of a core at most. */
#define PATROL_INTERVAL (500 * MILLISECOND)
#define PATROL_BUDGET (100 * MICROSECOND)

struct config *options_load_config(const struct options *options, struct failure *failure)
{
    bool absent =
        options->config_is_optional && access(options->config_path, F_OK) < 0 && errno == ENOENT;
    return config_load(absent ? NULL : options->config_path, options->size, failure);
}

static void server_patrol(struct timer *timer)
{
    struct server *server = container_of(timer, struct server, patrol);
    struct served_heap *heap;
    TAILQ_FOREACH (heap, &server->heaps, link)
        reaper_patrol(heap, PATROL_BUDGET / server->heap_count);
    /* Left alone, malloc keeps for good what the largest reply needed. */
    if (server->has_freed)
        malloc_trim(0);
    server->has_freed = false;
    timer_start(timer, server->loop, PATROL_INTERVAL, server_patrol);
}

static void server_feed_watchdog(struct timer *timer)
{
    struct server *server = container_of(timer, struct server, watchdog);
    int64_t interval = service_watchdog_interval();
    if (interval == 0)
        return;
    service_notify("WATCHDOG=1");
    timer_start(timer, server->loop, interval, server_feed_watchdog);
}

void server_announce(struct server *server)
{
    const struct served_heap *heap, *first = NULL;
    unsigned degraded = 0;
    char note[sizeof "; degraded: \"\" and 4294967295 more" + sizeof heap->settings.name] = "";

    TAILQ_FOREACH (heap, &server->heaps, link) {
        if (health_is_degraded(heap) && degraded++ == 0)
            first = heap;
    }
    if (degraded == 1)
        (void)snprintf(note, sizeof note, "; degraded: \"%s\"", first->settings.name);
    else if (degraded > 1)
        (void)snprintf(note, sizeof note, "; degraded: \"%s\" and %u more", first->settings.name,
                       degraded - 1);
    listener_set_public(&server->listener, server_is_public(server));
    service_notify("STATUS=Serving %u heap%s%s%s", server->heap_count,
                   server->heap_count == 1 ? "" : "s", note,
                   server->reload_failed ? "; the last reload failed" : "");
}

static void server_reload(struct server *server)
{
    const char *path = server->options.config_path;
    if (!path) {
        log_warning("there is nothing to reload: the daemon was started without a configuration");
        return;
    }

    struct failure failure;
    service_notify("RELOADING=1");
    struct config *config = options_load_config(&server->options, &failure);
    server->reload_failed = !config || !server_configure(server, config, false, &failure);
    server_announce(server);
    if (!server->reload_failed) {
        if (!exporter_configure(server, &failure))
            log_error("%s", failure.text);
        log_info("reloaded %s", path);
    } else {
        log_error("the reload failed and changed nothing: %s", failure.text);
    }
    free(config);
    service_notify("READY=1");
}

static void server_take_signal(struct watch *watch, uint32_t events)
{
    struct server *server = container_of(watch, struct server, signals);
    struct signalfd_siginfo info;
    (void)events;
    if (read(server->signal_fd, &info, sizeof info) != sizeof info)
        return;
    if (info.ssi_signo == SIGHUP)
        server_reload(server);
    else
        loop_quit(server->loop);
}

static bool server_watch_signals(struct server *server, struct failure *failure)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigprocmask(SIG_BLOCK, &signals, NULL);

    server->signal_fd = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);
    if (server->signal_fd >= 0)
        errno = -watch_start(&server->signals, server->loop, server->signal_fd, POLLIN,
                             server_take_signal);
    return errno == 0 || failure_from_errno(failure, "watch for signals");
}

static bool server_open_heaps(struct server *server, struct config *config, struct failure *failure)
{
    if (server->options.restore_path && !config_find_heap(config, HEAP_NAME_DEFAULT))
        return failure_set(failure, EINVAL,
                           "--restore is for the heap \"default\", which %s does not declare; for "
                           "another heap, set snapshot = FILE",
                           server->options.config_path);
    if (!served_inherit_all(server, failure) || !server_configure(server, config, true, failure))
        return false;

    /* An inherited heap may have clients waiting for us, and its pages are there already. */
    struct served_heap *heap;
    TAILQ_FOREACH (heap, &server->heaps, link) {
        if (!heap->inherited)
            prefault_finish(heap);
    }
    return true;
}

static bool server_start(struct server *server, struct config *config, struct failure *failure)
{
    struct listener *listener = &server->listener;
    int activated = service_inherit(&server->store.stash);

    if (!listener_claim(listener, server->options.socket_path, activated, failure) ||
        !(server->loop = loop_new(failure)) || !server_watch_signals(server, failure) ||
        !store_open(&server->store, server->loop, listener->address.sun_path, failure) ||
        !server_open_heaps(server, config, failure) ||
        !listener_open(listener, server_is_public(server), failure) || !door_open(server, failure))
        return false;

    /* Metrics are not worth leaving clients without a daemon. */
    if (!exporter_configure(server, failure)) {
        if (!server->store.inherited)
            return false;
        log_error("%s", failure->text);
    }

    server_patrol(&server->patrol);
    server_feed_watchdog(&server->watchdog);
    server_announce(server);
    service_notify("READY=1");
    log_info("listening on %s (%s)", listener->address.sun_path, loop_name(server->loop));
    return true;
}

static void server_turn_away(struct server *server)
{
    service_notify("STOPPING=1");
    door_close(server);
    exporter_close(server);
    listener_shut(&server->listener);
    while (!TAILQ_EMPTY(&server->connections))
        connection_free(TAILQ_FIRST(&server->connections));
}

static void server_stop(struct server *server, bool discard)
{
    while (!TAILQ_EMPTY(&server->heaps))
        served_free(TAILQ_FIRST(&server->heaps), false);
    store_close(&server->store, discard);
    listener_close(&server->listener);
    watch_stop(&server->signals);
    if (server->signal_fd >= 0)
        close(server->signal_fd);
    loop_free(server->loop);
}

int server_run(const struct options *options)
{
    struct server server = {.options = *options, .signal_fd = -1};
    struct failure failure;
    TAILQ_INIT(&server.connections);
    TAILQ_INIT(&server.heaps);

    struct config *config = options_load_config(options, &failure);
    if (!config) {
        log_error("%s", failure.text);
        return EXIT_FAILURE;
    }
    bool started = server_start(&server, config, &failure), good = started;
    free(config);
    if (started && (errno = -loop_run(server.loop)) != 0)
        good = failure_from_errno(&failure, "wait for events");
    if (!good)
        log_error("%s", failure.text);

    server_turn_away(&server);
    if (good && !savers_finish(&server)) {
        good = false;
        if (server.store.has_keeper)
            log_error("the keeper has the heaps for the next daemon, so that nothing is lost");
    }

    /* Only a stop that was asked for gives up heaps that may have something in them. */
    server_stop(&server, good || (!started && !server.store.inherited));
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}
