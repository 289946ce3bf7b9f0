/* A heap's doorbells: eventfds through which a sender wakes whoever polls a channel's descriptor.
 *
 * They travel and are stored as one descriptor, the case: a socket with one message waiting, which
 * carries them all. Peeking at the message gives a process copies, and leaves it for the next. */
#pragma once

#include <sys/types.h>

#include "lib/heap.h"

struct doorbells {
    _Atomic bool unpacked;
    int fds[DOORBELL_COUNT];
    ino_t inode; /* which all eventfds share */
};

/* Returns a new case, or -1 with errno. */
int doorbells_make_case(void);

/* False, with errno, if they fail. The first is for a heap of one process, which needs no case. */
bool doorbells_make(struct doorbells *doorbells);
bool doorbells_unpack(struct doorbells *doorbells, int case_fd);

/* Starts zeroed, and may be closed whether or not it was unpacked. */
void doorbells_close(struct doorbells *doorbells);

/* The descriptor of a doorbell, or -1 if the program has closed it. It is always readable, and each
 * ring is an edge to an edge-triggered epoll. */
int doorbells_find(const struct doorbells *doorbells, uint32_t doorbell);

/* The hook of struct host, for its `doorbells`. */
bool doorbells_ring(const struct host *host, uint32_t doorbell);
