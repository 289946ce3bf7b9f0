/* Attaching as a writer without the library, for a command that works on the heap through lib/. */
#pragma once

#include "client/ctl/control.h"
#include "common/hello.h"
#include "lib/heap.h"

struct direct {
    struct heap heap;
    uint32_t client;
    int fds[HELLO_FD_COUNT]; /* the lease is kept as a descriptor, so the process must not fork */
    void *segment;
    uint64_t segment_bytes;
    struct control control;
};

/* Prints the cause of a failure. Call direct_close() whatever this returns. */
bool direct_open(struct direct *direct, const struct invocation *invocation);

/* Leaves whatever the client still holds to the reaper. */
void direct_close(struct direct *direct);
