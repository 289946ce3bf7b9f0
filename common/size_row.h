/* One row of a size record, and its CSV form. docs/tracing.md describes the format. */
#pragma once

#include <stdint.h>

#include "lib/space.h"

#define SIZE_ROW_HEADER                                                                            \
    "version,size,class,count,fallbacks,requested_bytes,occupied_bytes,peak_blocks\n"

enum {
    SIZE_ROW_VERSION = 1,
    SIZE_ROW_TEXT_MAX = 160, /* with the newline and the NUL */
};

struct size_row {
    uint64_t size;       /* as requested */
    uint64_t class_size; /* 0 if the size is served by a run */
    uint64_t count;
    uint64_t fallbacks; /* allocations that got a block of another size than the usual one */
    uint64_t requested_bytes;
    uint64_t occupied_bytes;
    uint64_t peak_blocks;
};

/* The size of the smallest class that fits, or 0. */
uint64_t size_class_for(const struct space *space, uint64_t size);

/* The size of the block that a request gets unless it falls back. */
uint64_t size_usual_block(const struct space *space, uint64_t size);

/* Each writes one line and returns its length. */
int size_row_format(char text[SIZE_ROW_TEXT_MAX], const struct size_row *row);
int size_row_format_dropped(char text[SIZE_ROW_TEXT_MAX], uint64_t count);
