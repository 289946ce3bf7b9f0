/* A two-way link between two processes. An implementation keeps its state in statics: every trial
 * is a new pair of processes. Each message is obtained, stamped with a number, sent, read and given
 * back, so whatever the transport does to allocate and free is part of its time. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct transport {
    /* In the parent of both sides, before and after them: servers and whatever they inherit. */
    void (*start)(size_t message_size);
    void (*stop)(void); /* may be NULL */

    /* In side 0 and side 1. Side N sends in direction N. */
    void (*open)(int side);

    /* Each waits, in the transport's own way, until it has succeeded. */
    void (*send)(uint64_t stamp);
    uint64_t (*receive)(void);
};

extern const struct transport transport_cache_line; /* holds one message: cannot stream */
extern const struct transport transport_iceoryx;
extern const struct transport transport_shmheap, transport_shmheap_polled, transport_shmheap_pooled,
    transport_shmheap_sleeping;
extern const struct transport transport_socket;
