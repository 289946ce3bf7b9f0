/* What a snapshot holds, as counted while it is saved or restored. */
#pragma once

#include <stdint.h>

#include "lib/format.h"

struct snapshot_summary {
    uint64_t names, arenas, blocks;
    uint64_t block_bytes, file_bytes;
    uint64_t torn_arenas;                /* those that changed while they were saved */
    char first_torn[NAME_BYTES_MAX + 1]; /* the name of one of them */
};

struct summary_text {
    char text[NAME_BYTES_MAX + 160];
};

/* Counts a torn arena. */
void summary_add_torn(struct snapshot_summary *summary, const char *name);

/* "3 names, 1 arena, 12 blocks, 4 KiB". */
struct summary_text summary_describe(const struct snapshot_summary *summary);

/* The warning for a snapshot with torn arenas. It has a user's text in it. */
struct summary_text summary_warning(const struct snapshot_summary *summary);
