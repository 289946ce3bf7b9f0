/* The daemon's socket: claimed first, so that a second daemon touches nothing, and opened last, so
 * that whoever can connect finds the heaps ready. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>
#include <sys/un.h>

#include "common/failure.h"

/* For the files beside the socket. The sticky bit keeps systemd-tmpfiles from removing them as old,
 * which it does to the keeper's socket too, not knowing it by the path that it was bound to. */
#define LASTING_FILE_MODE 01600

struct listener {
    struct sockaddr_un address;
    char lock_path[sizeof(struct sockaddr_un) + sizeof ".lock"];
    int lock;    /* -1 unless claimed */
    int fd;      /* -1 until opened */
    ino_t inode; /* of the socket's file if we made it, else 0 */
};

/* Takes `activated`, a listening socket from systemd, unless it is -1. Otherwise finds the path and
 * fails if something live is on it. Call listener_close() either way. */
bool listener_claim(struct listener *listener, const char *path, int activated,
                    struct failure *failure);

/* Replaces a stale socket and listens. */
bool listener_open(struct listener *listener, bool public, struct failure *failure);

/* Sets the file's mode: 0666 if other users may get in, else 0600. */
void listener_set_public(const struct listener *listener, bool public);

/* Stops listening but keeps the claim. */
void listener_shut(struct listener *listener);
void listener_close(struct listener *listener);
