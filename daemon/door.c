#include "daemon/door.h"

#include <errno.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include "daemon/connection.h"
#include "daemon/log.h"
#include "daemon/server.h"

#define ACCEPT_PAUSE (100 * MILLISECOND)
#define WARNING_INTERVAL (60 * SECOND)

enum {
    ACCEPT_BATCH = 16,
    /* Refused peers that have yet to ask for their answer. One more evicts the oldest. */
    REFUSED_MAX = 8,
    /* Descriptors kept for refusals, for an attach under way, and for reloading. */
    DESCRIPTORS_SPARE = REFUSED_MAX + 8,
};

static rlim_t descriptor_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    return limit.rlim_cur;
}

/* The kernel hands out the lowest free number, so all below `fd` are in use. */
bool descriptor_is_scarce(int fd)
{
    return (rlim_t)fd + DESCRIPTORS_SPARE >= descriptor_limit();
}

static void door_warn(struct door *door, const char *text)
{
    if (loop_now() < door->next_warning)
        return;
    door->next_warning = loop_now() + WARNING_INTERVAL;
    log_warning("turning peers away: %s", text);
}

static uint32_t connections_of_user(const struct server *server, uid_t uid)
{
    const struct connection *connection;
    uint32_t count = 0;
    TAILQ_FOREACH (connection, &server->connections, link)
        count += connection->peer.uid == uid && !connection->refusal.error;
    return count;
}

static bool door_admits(const struct server *server, struct connection *connection)
{
    const struct peer *peer = &connection->peer;
    if (!server_knows(server, peer))
        return failure_set(&connection->refusal, EACCES,
                           "permission denied: user %u may use no heap of this daemon; ask its "
                           "administrator for access",
                           peer->uid);
    if (descriptor_is_scarce(connection->fd))
        return failure_set(&connection->refusal, EMFILE,
                           "the daemon is out of descriptors (its limit is %ju); try again later, "
                           "or raise the limit",
                           (uintmax_t)descriptor_limit());
    return server_is_admin(server, peer) ||
           server_check_user_limit(server, peer, connections_of_user(server, peer->uid) - 1,
                                   &connection->refusal);
}

static void door_limit_refused(struct server *server)
{
    struct connection *connection, *oldest = NULL;
    unsigned count = 0;
    TAILQ_FOREACH (connection, &server->connections, link) {
        if (connection->refusal.error && count++ == 0)
            oldest = connection;
    }
    if (count > REFUSED_MAX)
        connection_free(oldest);
}

static void door_resume(struct timer *pause);

static void door_ready(struct watch *watch, uint32_t events)
{
    struct server *server = container_of(watch, struct server, door.watch);
    (void)events;

    for (int i = 0; i < ACCEPT_BATCH; i++) {
        int fd = accept4(server->listener.fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0 && errno != EAGAIN && errno != ECONNABORTED) {
            /* The peer stays queued and the socket readable: to go on watching is to spin. */
            door_warn(&server->door, strerror(errno));
            watch_stop(watch);
            timer_start(&server->door.pause, server->loop, ACCEPT_PAUSE, door_resume);
        }
        if (fd < 0)
            return;

        struct connection *connection = connection_new(server, fd);
        if (connection && !door_admits(server, connection)) {
            door_warn(&server->door, connection->refusal.text);
            door_limit_refused(server);
            return; /* give it a turn before others can evict it */
        }
    }
}

bool door_open(struct server *server, struct failure *failure)
{
    errno =
        -watch_start(&server->door.watch, server->loop, server->listener.fd, POLLIN, door_ready);
    return errno == 0 || failure_from_errno(failure, "watch the socket");
}

static void door_resume(struct timer *pause)
{
    struct server *server = container_of(pause, struct server, door.pause);
    struct failure failure;
    if (!door_open(server, &failure))
        timer_start(pause, server->loop, ACCEPT_PAUSE, door_resume);
}

void door_close(struct server *server)
{
    watch_stop(&server->door.watch);
    timer_stop(&server->door.pause);
}
