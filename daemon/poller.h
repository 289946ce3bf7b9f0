/* The small interface between the event loop and the kernel: level-triggered readiness. */
#pragma once

#include <stdint.h>

enum {
    POLLER_BATCH = 64
};

struct poller_event {
    uint64_t token;
    uint32_t events; /* POLLIN and so on */
};

struct poller;

/* Functions that return int give -errno on failure. */
struct poller_type {
    const char *name;
    int (*open)(struct poller **poller);
    void (*close)(struct poller *poller);

    /* Asks for `events` on `fd`; hang-ups and errors are always reported. A token is not 0 and is
     * never used twice. Its event may still be reported after remove(). */
    int (*add)(struct poller *poller, int fd, uint32_t events, uint64_t token);
    void (*remove)(struct poller *poller, int fd, uint64_t token);

    /* Must be called after each report of a token for which more are wanted. */
    int (*rearm)(struct poller *poller, int fd, uint32_t events, uint64_t token);

    /* Waits, for ever if the timeout is negative, and returns the number of events. */
    int (*wait)(struct poller *poller, int64_t timeout_ns, struct poller_event ready[POLLER_BATCH]);
};

extern const struct poller_type poller_uring, poller_epoll;
