#include "daemon/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/socket_path.h"
#include "daemon/loop.h"

/* A killed daemon keeps its lock and its socket until the kernel has finished with it, and io_uring
 * lets go of them later still. One that neither answers nor goes in this time counts as live. */
#define DYING_TIME (2 * SECOND)

enum {
    RETRY_PAUSE_MS = 5
};

enum occupant {
    OCCUPANT_NONE,
    OCCUPANT_ANSWERS,
    OCCUPANT_UNSURE,
};

static enum occupant listener_probe(const struct listener *listener, int64_t deadline)
{
    static const char call[] = "{\"method\":\"org.varlink.service.GetInfo\"}";
    struct pollfd probe = {socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), POLLIN,
                           0};
    int patience_ms = (int)((deadline - loop_now()) / MILLISECOND);
    enum occupant occupant = OCCUPANT_UNSURE;
    char byte;

    if (probe.fd < 0)
        return occupant;
    if (connect(probe.fd, (const struct sockaddr *)&listener->address, sizeof listener->address)) {
        if (errno == ENOENT || errno == ECONNREFUSED)
            occupant = OCCUPANT_NONE;
    } else if (send(probe.fd, call, sizeof call, MSG_NOSIGNAL) > 0 && patience_ms > 0 &&
               poll(&probe, 1, patience_ms) > 0 && read(probe.fd, &byte, 1) == 1) {
        occupant = OCCUPANT_ANSWERS;
    }
    close(probe.fd);
    return occupant;
}

/* Leaves listener->lock at -1 if another process has the lock. */
static bool listener_try_lock(struct listener *listener, struct failure *failure)
{
    int fd = open(listener->lock_path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return failure_from_errno(failure, "listen on %s", listener->address.sun_path);

    /* A daemon that stops removes the file, perhaps after we opened it. */
    struct stat status;
    if (flock(fd, LOCK_EX | LOCK_NB) == 0 && fstat(fd, &status) == 0 && status.st_nlink > 0) {
        fchmod(fd, LASTING_FILE_MODE);
        listener->lock = fd;
    } else {
        close(fd);
    }
    return true;
}

static bool listener_find(struct listener *listener, const char *given, struct failure *failure)
{
    const char *path = listener->address.sun_path;
    struct stat status;

    errno = -socket_path_find(given, true, &listener->address);
    if (errno == ENAMETOOLONG)
        return failure_set(failure, errno,
                           "cannot listen on %s...: the path is too long; the limit is %zu bytes",
                           path, sizeof listener->address.sun_path - 1);
    if (errno == EPERM)
        return failure_set(failure, errno,
                           "cannot listen on %s: its directory must be yours alone, with mode "
                           "0700; repair it or use --socket",
                           path);
    if (errno != 0)
        return failure_from_errno(failure, "make the directory of %s", path);
    if (lstat(path, &status) == 0 && !S_ISSOCK(status.st_mode))
        return failure_set(
            failure, EEXIST,
            "cannot listen on %s: it exists and is not a socket; choose another path", path);
    (void)snprintf(listener->lock_path, sizeof listener->lock_path, "%s.lock", path);
    return true;
}

static bool listener_adopt(struct listener *listener, struct failure *failure)
{
    socklen_t size = sizeof listener->address - 1;
    return (getsockname(listener->fd, (struct sockaddr *)&listener->address, &size) == 0 &&
            fcntl(listener->fd, F_SETFL, O_NONBLOCK) == 0) ||
           failure_from_errno(failure, "use the socket that systemd passed");
}

bool listener_claim(struct listener *listener, const char *path, int activated,
                    struct failure *failure)
{
    *listener = (struct listener){.lock = -1, .fd = activated};
    if (activated >= 0)
        return listener_adopt(listener, failure);
    if (!listener_find(listener, path, failure))
        return false;

    for (int64_t deadline = loop_now() + DYING_TIME;; poll(NULL, 0, RETRY_PAUSE_MS)) {
        if (listener->lock < 0 && !listener_try_lock(listener, failure))
            return false;
        enum occupant occupant = listener_probe(listener, deadline);
        if (occupant == OCCUPANT_NONE && listener->lock >= 0)
            return true;
        if (occupant == OCCUPANT_ANSWERS || loop_now() >= deadline)
            return failure_set(failure, EADDRINUSE,
                               "cannot listen on %s: another daemon is already running there; "
                               "stop it or use --socket",
                               listener->address.sun_path);
    }
}

bool listener_open(struct listener *listener, bool public, struct failure *failure)
{
    const char *path = listener->address.sun_path;
    struct stat status;

    if (listener->fd >= 0)
        return true;
    listener->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (listener->fd < 0 || (unlink(path) < 0 && errno != ENOENT) ||
        bind(listener->fd, (struct sockaddr *)&listener->address, sizeof listener->address) < 0 ||
        lstat(path, &status) < 0)
        return failure_from_errno(failure, "listen on %s", path);
    listener->inode = status.st_ino;
    listener_set_public(listener, public);
    return listen(listener->fd, SOMAXCONN) == 0 ||
           failure_from_errno(failure, "listen on %s", path);
}

static bool listener_owns_file(const struct listener *listener)
{
    struct stat status;
    return listener->inode != 0 && lstat(listener->address.sun_path, &status) == 0 &&
           status.st_ino == listener->inode;
}

void listener_set_public(const struct listener *listener, bool public)
{
    if (listener_owns_file(listener))
        chmod(listener->address.sun_path, public ? 0666 : 0600);
}

void listener_shut(struct listener *listener)
{
    if (listener_owns_file(listener))
        unlink(listener->address.sun_path);
    if (listener->fd >= 0)
        close(listener->fd);
    listener->fd = -1;
    listener->inode = 0;
}

void listener_close(struct listener *listener)
{
    listener_shut(listener);
    if (listener->lock < 0)
        return;
    unlink(listener->lock_path);
    close(listener->lock);
    listener->lock = -1;
    socket_path_tidy(&listener->address);
}
