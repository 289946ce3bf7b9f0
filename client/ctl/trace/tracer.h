/* One run of the eBPF programs on one heap. A function that fails has printed the cause. */
#pragma once

#include <bpf/libbpf.h>
#include <jansson.h>
#include <shmheap.h>

#include "client/ctl/trace/image.h"
#include "client/ctl/trace/mappings.h"
#include "client/ctl/trace/trace.h"
#include "lib/heap.h"

/* Clang's analyzer assumes that nothing declared in a system header frees its argument. */
/* NOLINTNEXTLINE(readability-redundant-declaration) */
void bpf_object__destroy_skeleton(struct bpf_object_skeleton *s);

/* Generated, and it needs the types of maps.h. */
#include "client/ctl/trace/programs.skel.h"

enum trace_kind {
    TRACE_LEAKS,
    TRACE_FAULTS,
    TRACE_SIZE_RECORD,
};

struct tracer {
    const struct trace_request *request;
    enum trace_kind kind;
    shmheap *connection;
    struct mapping segment; /* the connection's */
    struct heap heap;       /* a read-only view of it */
    struct programs *programs;
    struct images images;
    struct watch *watch;
    uint64_t began_ns, ended_ns;
    uint64_t missed_clients; /* that could not be traced */
};

/* Traces until the request says to stop, then calls `report`, which reads the maps. */
bool tracer_run(const struct trace_request *request, enum trace_kind kind,
                bool (*report)(struct tracer *tracer, void *context), void *context);

/* Calls `visit` for each entry of a hash map. */
bool tracer_read_map(const struct bpf_map *map,
                     void (*visit)(const void *key, const void *value, void *context),
                     void *context);

/* A new object with the members that every JSON report has: the time, and what was dropped. */
json_t *tracer_describe(const struct tracer *tracer);

/* Says on standard error what was dropped, and why. */
void tracer_print_losses(const struct tracer *tracer);

static inline double tracer_seconds(const struct tracer *tracer)
{
    return (double)(tracer->ended_ns - tracer->began_ns) / 1e9;
}
