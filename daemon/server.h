/* The daemon as a whole: its socket, its peers and its heaps. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

#include "daemon/config.h"
#include "daemon/door.h"
#include "daemon/listener.h"
#include "daemon/loop.h"
#include "daemon/served.h"
#include "daemon/store.h"

/* From the command line. */
struct options {
    const char *socket_path;
    const char *config_path;
    const char *restore_path; /* a snapshot for the default heap, or NULL */
    bool config_is_optional;  /* it was not asked for, and may be absent */
    uint64_t size;            /* of the default heap, or 0 */
};

struct server {
    struct options options;
    struct daemon_settings settings;
    struct loop *loop;
    struct listener listener;
    struct store store;
    struct door door;
    struct exporter *exporter;            /* NULL unless metrics are served */
    TAILQ_HEAD(, connection) connections; /* oldest first */
    TAILQ_HEAD(heap_list, served_heap) heaps;
    unsigned heap_count;
    int signal_fd;
    struct watch signals;
    struct timer patrol, watchdog;
    bool reload_failed; /* the last one did */
    bool has_freed;     /* a connection has ended since the last patrol */
};

/* Reads the configuration that the options call for. Release it with free(). */
struct config *options_load_config(const struct options *options, struct failure *failure);

/* Serves until it is told to stop, and returns the exit status. */
int server_run(const struct options *options);

/* Brings the socket's mode and systemd's status line up to date with the heaps. */
void server_announce(struct server *server);

/* The rest is in server_heaps.c. */

/* Makes the heaps agree with `config`. On failure nothing has changed. */
bool server_configure(struct server *server, struct config *config, bool starting,
                      struct failure *failure);

struct served_heap *server_find_heap(const struct server *server, const char *name);

/* Finds a heap on which the peer has at least `right`. */
struct served_heap *server_reach_heap(const struct server *server, const char *name,
                                      const struct peer *peer, enum right right,
                                      struct failure *failure);

/* The memory promised to the heaps other than `except`, which may be NULL. */
uint64_t server_promised(const struct server *server, const struct served_heap *except);

bool server_is_admin(const struct server *server, const struct peer *peer);

/* Whether the peer may do anything at all. */
bool server_knows(const struct server *server, const struct peer *peer);

/* Whether anyone but root and the daemon's own user may. */
bool server_is_public(const struct server *server);

/* Fails if a user who has `count` connections may not have another. */
bool server_check_user_limit(const struct server *server, const struct peer *peer, uint32_t count,
                             struct failure *failure);
