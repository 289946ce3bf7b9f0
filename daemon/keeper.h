/* The keeper: a process that only holds the heaps' descriptors, so that they outlive the daemon
 * where there is no systemd to hold them. It is the daemon's own program, run under another name.
 *
 * It serves one daemon at a time on a SOCK_SEQPACKET socket beside the daemon's. To each new one it
 * sends a KEEPER_PUT for every descriptor it holds, then KEEPER_END. It exits on KEEPER_QUIT, or
 * when it has no daemon and its socket's file is gone, since nobody could find it again. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "daemon/stash.h"

#define KEEPER_PROGRAM "shmheap-keeper"

enum {
    KEEPER_VERSION = 1
};

enum keeper_verb {
    KEEPER_PUT = 1, /* carries a descriptor */
    KEEPER_DROP,
    KEEPER_END,
    KEEPER_QUIT,
};

struct keeper_message {
    uint32_t version;
    uint32_t verb;
    char name[STASH_NAME_SIZE];
};

_Static_assert(sizeof(struct keeper_message) == 104, "a keeper may be older than its daemon");

/* What a new keeper finds open. */
enum keeper_fd {
    KEEPER_FD_DAEMON = 3, /* connected to the daemon that started it */
    KEEPER_FD_LISTENER,
    KEEPER_FD_DIRECTORY, /* where its socket is; the file's name is its one argument */
    KEEPER_FD_END,
};

/* Sends one message, waiting a second at most for room. `fd` is -1 unless the verb is KEEPER_PUT.
 */
bool keeper_send(int socket, enum keeper_verb verb, const char *name, int fd);

/* Receives one message and carries out a PUT or a DROP on `stash`. Returns the verb, 0 at the end
 * of the stream, or -errno. */
int keeper_receive(int socket, struct stash *stash);

int keeper_main(const char *socket_name);
