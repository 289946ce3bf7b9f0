/* Holders of blocks, in words. */
#pragma once

#include <jansson.h>
#include <shmheap.h>

struct holder_text {
    char text[SHMHEAP_NAME_MAX + 64];
};

/* "client encoder (pid 41)", "channel frames", or "names" for them all. It is not yet escaped. */
struct holder_text holder_format(const json_t *holder);
