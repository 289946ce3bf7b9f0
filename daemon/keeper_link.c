#include "daemon/keeper_link.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "daemon/access.h"
#include "daemon/keeper.h"
#include "daemon/listener.h"
#include "daemon/log.h"

enum {
    ANSWER_WAIT_S = 5,
    EXIT_WAIT_MS = 1000,
    BASE_NAME_MAX = 64,
};

/* Going through the directory's descriptor keeps the address short, however long the path is. */
static struct sockaddr_un link_address(const struct keeper_link *link)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    (void)snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/%s",
                   link->directory, link->socket_name);
    return address;
}

static bool link_locate(struct keeper_link *link, const char *socket_path, struct failure *failure)
{
    char path[sizeof(struct sockaddr_un)];
    (void)snprintf(path, sizeof path, "%s", socket_path);

    const char *base = basename(path);
    if (strlen(base) <= BASE_NAME_MAX) {
        (void)snprintf(link->socket_name, sizeof link->socket_name, "%s.keeper", base);
    } else {
        uint32_t hash = 2166136261; /* FNV-1a */
        for (const char *c = base; *c; c++)
            hash = (hash ^ (unsigned char)*c) * 16777619;
        (void)snprintf(link->socket_name, sizeof link->socket_name, "%.*s-%08x.keeper",
                       BASE_NAME_MAX - 8, base, hash);
    }
    link->directory = open(dirname(path), O_PATH | O_DIRECTORY | O_CLOEXEC);
    return link->directory >= 0 ||
           failure_from_errno(failure, "open the directory of %s", socket_path);
}

/* Starts the process with `fds` at the numbers of enum keeper_fd. Returns an errno value. */
static int keeper_spawn(struct keeper_link *link, const int fds[KEEPER_FD_END])
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t no_signals;

    /* A session of its own keeps it from signals sent to the daemon's process group. */
    sigemptyset(&no_signals);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &no_signals);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK);

    /* By way of 0, 1 and 2, which are never among `fds`, so that no move overwrites another. */
    int error = posix_spawn_file_actions_init(&actions);
    for (int fd = 0; fd < KEEPER_FD_DAEMON && !error; fd++)
        error = posix_spawn_file_actions_adddup2(&actions, fds[KEEPER_FD_DAEMON + fd], fd);
    for (int fd = 0; fd < KEEPER_FD_DAEMON && !error; fd++)
        error = posix_spawn_file_actions_adddup2(&actions, fd, KEEPER_FD_DAEMON + fd);
    for (int fd = 0; fd < KEEPER_FD_DAEMON && !error; fd++)
        error = posix_spawn_file_actions_addopen(&actions, fd, "/dev/null", O_RDWR, 0);
    if (!error)
        error = posix_spawn_file_actions_addclosefrom_np(&actions, KEEPER_FD_END);

    char program[] = KEEPER_PROGRAM;
    char *arguments[] = {program, link->socket_name, NULL};
    if (!error)
        error =
            posix_spawn(&link->pid, "/proc/self/exe", &actions, &attributes, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return error;
}

static bool link_start_keeper(struct keeper_link *link, struct failure *failure)
{
    struct sockaddr_un address = link_address(link);
    int pair[2] = {-1, -1};
    int listener = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);

    unlinkat(link->directory, link->socket_name, 0);
    bool good = listener >= 0 && bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
                fchmodat(link->directory, link->socket_name, LASTING_FILE_MODE, 0) == 0 &&
                listen(listener, 1) == 0 &&
                socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) == 0;
    if (good) {
        errno = keeper_spawn(link, (int[KEEPER_FD_END]){[KEEPER_FD_DAEMON] = pair[1],
                                                        [KEEPER_FD_LISTENER] = listener,
                                                        [KEEPER_FD_DIRECTORY] = link->directory});
        good = errno == 0;
    }
    link->socket = pair[0];
    for (size_t i = 0; good && i < link->stash->count; i++) {
        const struct stash_item *item = &link->stash->items[i];
        good = keeper_send(link->socket, KEEPER_PUT, item->name, item->fd);
    }
    if (!good)
        failure_from_errno(failure, "start the keeper on %s", link->socket_name);
    if (listener >= 0)
        close(listener);
    if (pair[1] >= 0)
        close(pair[1]);
    return good;
}

/* Leaves link->socket at -1 if no keeper is there. */
static bool link_take_over(struct keeper_link *link, struct failure *failure)
{
    struct sockaddr_un address = link_address(link);
    struct timeval patience = {.tv_sec = ANSWER_WAIT_S};
    struct ucred peer = {0};
    socklen_t size = sizeof peer;

    link->socket = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (link->socket < 0 ||
        setsockopt(link->socket, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience) < 0 ||
        setsockopt(link->socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) < 0)
        return failure_from_errno(failure, "make a socket");

    int verb = connect(link->socket, (struct sockaddr *)&address, sizeof address) < 0 ||
                       getsockopt(link->socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0
                   ? -errno
               : peer.uid == geteuid() ? KEEPER_PUT
                                       : -EACCES;
    while (verb == KEEPER_PUT)
        verb = keeper_receive(link->socket, link->stash);
    if (verb == KEEPER_END) {
        link->pid = peer.pid;
        return true;
    }

    close(link->socket);
    link->socket = -1;
    stash_clear(link->stash);
    if (verb == -ENOENT || verb == -ECONNREFUSED || verb == -ECONNRESET || verb == 0)
        return true;
    return failure_set(failure, EBUSY,
                       "cannot take the heaps over from the keeper on %s: %s; to give them up, "
                       "remove that file",
                       link->socket_name,
                       verb == -EAGAIN   ? "it does not answer, and may be stopped"
                       : verb == -EACCES ? "it belongs to another user"
                                         : strerror(verb < 0 ? -verb : EPROTO));
}

/* Waits for the keeper to exit, and kills it if it takes longer. The pid is safe to use for as long
 * as the keeper's end of the socket is open. */
static void link_end_keeper(struct keeper_link *link, int patience_ms)
{
    watch_stop(&link->watch);
    if (link->socket < 0)
        return;
    struct pollfd end = {.fd = link->socket};
    if (poll(&end, 1, patience_ms) == 0 && link->pid > 0) {
        kill(link->pid, SIGKILL);
        poll(&end, 1, EXIT_WAIT_MS);
    }
    if (link->pid > 0)
        waitpid(link->pid, NULL, 0); /* fails at once unless it is our child */
    close(link->socket);
    link->socket = -1;
    link->pid = 0;
}

static void link_lost(struct watch *watch, uint32_t events);

static bool link_establish(struct keeper_link *link, struct failure *failure)
{
    if (link->socket < 0 && !link_start_keeper(link, failure)) {
        link_end_keeper(link, 0);
        return false;
    }
    errno = -watch_start(&link->watch, link->loop, link->socket, POLLIN, link_lost);
    return errno == 0 || failure_from_errno(failure, "watch the keeper");
}

static void link_retry(struct timer *retry)
{
    struct keeper_link *link = container_of(retry, struct keeper_link, retry);
    struct failure failure;
    if (link_establish(link, &failure))
        return;
    log_error("%s; for now the heaps will not outlive the daemon", failure.text);
    timer_start(retry, link->loop, 5 * SECOND, link_retry);
}

/* The pause keeps a keeper that dies at birth from making us spin. */
static void link_lost(struct watch *watch, uint32_t events)
{
    struct keeper_link *link = container_of(watch, struct keeper_link, watch);
    (void)events;
    log_warning("lost the keeper; starting another");
    link_end_keeper(link, 0);
    timer_start(&link->retry, link->loop, 100 * MILLISECOND, link_retry);
}

bool keeper_link_open(struct keeper_link *link, struct loop *loop, struct stash *stash,
                      const char *socket_path, struct failure *failure)
{
    *link = (struct keeper_link){.loop = loop, .stash = stash, .directory = -1, .socket = -1};
    if (link_locate(link, socket_path, failure) && link_take_over(link, failure) &&
        link_establish(link, failure))
        return true;
    keeper_link_close(link, false);
    return false;
}

void keeper_link_update(struct keeper_link *link, const char *name)
{
    int fd = stash_find(link->stash, name);
    if (link->socket >= 0 &&
        !keeper_send(link->socket, fd < 0 ? KEEPER_DROP : KEEPER_PUT, name, fd))
        link_lost(&link->watch, 0);
}

void keeper_link_close(struct keeper_link *link, bool dismiss)
{
    timer_stop(&link->retry);
    watch_stop(&link->watch);
    if (dismiss) {
        unlinkat(link->directory, link->socket_name, 0);
        if (link->socket >= 0)
            keeper_send(link->socket, KEEPER_QUIT, "", -1);
        link_end_keeper(link, EXIT_WAIT_MS);
    }
    if (link->socket >= 0)
        close(link->socket);
    if (link->directory >= 0)
        close(link->directory);
}
