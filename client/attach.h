/* Becoming a client of a heap: the library's side of common/hello.h. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>
#include <sys/un.h>

#include "common/hello.h"

/* Where to attach. A forked child goes to the same place. */
struct target {
    struct sockaddr_un address;
    struct hello_request request;
    int timeout_ms;
    unsigned flags; /* SHMHEAP_CONNECT_* */
};

struct attachment {
    uint32_t client;
    uint32_t flags; /* of the reply */
    uint32_t secret;
    uint64_t segment_bytes;
    void *lease;   /* the mapping that keeps the lease; a forked child has none */
    int doorbells; /* their case, until the handle takes it; or -1 */
    int socket;
    ino_t socket_inode;
};

/* 0, with a descriptor of the segment for the caller to close, or -errno. */
int attach_open(struct attachment *attachment, const struct target *target, int *segment_fd);

/* One request and its reply, on a connection of their own. 0 or -errno; *unanswered says whether
 * the request had been sent when it failed. */
int attach_ask(const struct target *target, const void *request, size_t request_size, void *reply,
               size_t reply_size, bool *unanswered);

/* Gives up the lease, after which the client must not write the segment. */
void attach_close(struct attachment *attachment);

void attach_drop_doorbells(struct attachment *attachment);

/* Closes a forked child's copy of its parent's socket. */
void attach_forget(struct attachment *attachment);
