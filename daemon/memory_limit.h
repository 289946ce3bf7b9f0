/* How much memory the heaps can count on. */
#pragma once

#include <stdint.h>

struct memory_limit {
    uint64_t bytes;
    char source[256]; /* "the machine's RAM" or "the cgroup limit in FILE" */
};

/* The least of RAM and the limits of this process's cgroup and its ancestors, v1 or v2. */
void memory_limit_find(struct memory_limit *limit);
