/* The traces that need eBPF. Each runs until it is interrupted, its time is up or its one process
 * ends. One that fails has printed the cause. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

#include "client/ctl/command.h"
#include "client/ctl/size_record.h"

#define SIZES_ADVICE "; or run the client with SHMHEAP_SIZES=FILE and read that with --from FILE"

struct trace_request {
    const struct invocation *invocation;
    pid_t pid;           /* 0 for every client */
    uint32_t seconds;    /* 0 for no limit */
    uint32_t top;        /* stacks to print; 0 for all */
    uint32_t max_blocks; /* to follow at once */
    bool folded;
};

bool trace_leaks(const struct trace_request *request);
bool trace_faults(const struct trace_request *request);
bool trace_sizes(const struct trace_request *request, struct size_record *record);
