/* A direct view of the heap through lib/, for when running shmheapctl would be too slow or the
 * daemon is stopped. */
#pragma once

#include "lib/heap.h"
#include "lib/stats.h"
#include "tests/crash/trace.h"

struct probe {
    struct heap heap;
    struct span span;
};

/* Where the segment is mapped in this process, which must have exactly one connection. */
struct span segment_span(void);
struct span segment_span_of(pid_t pid);

/* Borrows the mapping of this process's only connection. */
void probe_open(struct probe *probe);
void probe_close(struct probe *probe);

/* The id of the client with this pid, or 0 if there is none, or none any more. */
uint32_t probe_client(const struct probe *probe, pid_t pid);

/* Valid until the next call. */
const struct stats *probe_stats(const struct probe *probe);

void probe_require_healthy(const struct probe *probe);
