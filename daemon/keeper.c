#include "daemon/keeper.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/message.h"
#include "daemon/access.h"

enum {
    SEND_WAIT_MS = 1000,
    ORPHAN_CHECK_MS = 1000,
};

bool keeper_send(int socket, enum keeper_verb verb, const char *name, int fd)
{
    struct keeper_message message = {.version = KEEPER_VERSION, .verb = verb};
    (void)snprintf(message.name, sizeof message.name, "%s", name);

    struct pollfd room = {.fd = socket, .events = POLLOUT};
    ssize_t sent;
    do {
        sent = message_send(socket, &message, sizeof message, &fd, fd >= 0);
    } while (sent == -EAGAIN && poll(&room, 1, SEND_WAIT_MS) > 0);
    errno = sent < 0 ? (int)-sent : 0;
    return sent == sizeof message;
}

int keeper_receive(int socket, struct stash *stash)
{
    struct keeper_message message;
    int fd;
    ssize_t size = message_receive(socket, &message, sizeof message, &fd);
    if (size <= 0)
        return (int)size;

    bool good = size == sizeof message && message.version == KEEPER_VERSION &&
                message.verb >= KEEPER_PUT && message.verb <= KEEPER_QUIT &&
                (message.verb == KEEPER_PUT) == (fd >= 0);
    message.name[sizeof message.name - 1] = '\0';
    if (good && message.verb == KEEPER_PUT)
        return stash_put(stash, message.name, fd) ? KEEPER_PUT : -ENOSPC;
    if (good && message.verb == KEEPER_DROP)
        stash_drop(stash, message.name);
    if (fd >= 0)
        close(fd);
    return good ? (int)message.verb : -EPROTO;
}

/* Obeys a daemon until it goes. Returns false if it said to quit. */
static bool keeper_obey(int daemon, struct stash *stash)
{
    int verb;
    do {
        verb = keeper_receive(daemon, stash);
        /* A daemon that died with messages unread resets the stream, ahead of what it had sent. */
    } while ((verb > 0 && verb != KEEPER_QUIT) || verb == -EINTR || verb == -ECONNRESET);
    return verb != KEEPER_QUIT;
}

static bool keeper_hand_over(int daemon, const struct stash *stash)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (getsockopt(daemon, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0 || !uid_is_owner(peer.uid))
        return false;
    for (size_t i = 0; i < stash->count; i++) {
        if (!keeper_send(daemon, KEEPER_PUT, stash->items[i].name, stash->items[i].fd))
            return false;
    }
    return keeper_send(daemon, KEEPER_END, "", -1);
}

/* Returns the next daemon, or -1 once the socket's file is no longer ours. */
static int keeper_await(const char *socket_name, ino_t inode, const struct stash *stash)
{
    for (;;) {
        struct pollfd listener = {.fd = KEEPER_FD_LISTENER, .events = POLLIN};
        int daemon = poll(&listener, 1, ORPHAN_CHECK_MS) > 0 ? accept(listener.fd, NULL, NULL) : -1;
        if (daemon >= 0 && keeper_hand_over(daemon, stash))
            return daemon;
        if (daemon >= 0)
            close(daemon);

        struct stat status;
        if (fstatat(KEEPER_FD_DIRECTORY, socket_name, &status, 0) < 0 ? errno == ENOENT
                                                                      : status.st_ino != inode)
            return -1;
    }
}

int keeper_main(const char *socket_name)
{
    static struct stash stash;
    struct stat status;

    prctl(PR_SET_NAME, KEEPER_PROGRAM);
    /* Listening again puts our pid in the credentials that the next daemon reads. */
    if (chdir("/") < 0 || listen(KEEPER_FD_LISTENER, 1) < 0 ||
        fstatat(KEEPER_FD_DIRECTORY, socket_name, &status, 0) < 0)
        return EXIT_FAILURE;

    /* The last daemon's socket is left for exit() to close: its end tells that daemon we are gone.
     */
    int daemon = KEEPER_FD_DAEMON;
    while (daemon >= 0 && keeper_obey(daemon, &stash)) {
        close(daemon);
        daemon = keeper_await(socket_name, status.st_ino, &stash);
    }
    return EXIT_SUCCESS;
}
