/* Becoming a client of a heap: the library's side of common/hello.h. */
#pragma once

#include <sys/types.h>
#include <sys/un.h>

#include "common/hello.h"

/* Where to attach. A forked child goes to the same place. */
struct target {
    struct sockaddr_un address;
    struct hello_request request;
    int timeout_ms;
};

struct attachment {
    uint32_t client;
    uint32_t flags; /* of the reply */
    uint64_t segment_bytes;
    void *lease; /* the mapping that keeps the lease; a forked child has none */
    int socket;
    ino_t socket_inode;
};

/* 0, with a descriptor of the segment for the caller to close, or -errno. */
int attach_open(struct attachment *attachment, const struct target *target, int *segment_fd);

/* Gives up the lease, after which the client must not write the segment. */
void attach_close(struct attachment *attachment);

/* Closes a forked child's copy of its parent's socket. */
void attach_forget(struct attachment *attachment);
