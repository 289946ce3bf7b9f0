/* The value of SHMHEAP_DEBUG. */
#pragma once

#include <stdint.h>

#define QUARANTINE_DEFAULT UINT64_MAX

/* Switches are 0 or 1. */
struct debug_settings {
    uint64_t on;
    uint64_t aborts;
    uint64_t depth;
    uint64_t redzone;
    uint64_t guard;
    uint64_t quarantine;
    uint64_t protect;
    uint64_t leaks;
    uint64_t stats;
    uint64_t fail_at, fail_after, fail_percent, seed;
};

/* `text` may be NULL. 0 or -errno. */
int settings_parse(struct debug_settings *settings, const char *text);
