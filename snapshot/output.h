/* Writing the entries of a snapshot. The first failure sticks, and later calls do nothing. */
#pragma once

#include "lib/block.h"
#include "snapshot/format.h"
#include "snapshot/save.h"

enum {
    OUTPUT_CHUNK = 256 * 1024
};

struct output {
    const struct snapshot_source *source;
    const char *path;
    int fd;
    struct failure *failure;
    bool failed;

    uint32_t *digest; /* if not NULL, takes in what is written */
    bool rehearsing;  /* and nothing else does */

    struct snapshot_summary summary;
    uint64_t total_bytes; /* of blocks, as measured beforehand */
    uint32_t crc;         /* of the body up to the buffer */
    size_t buffered;
    char buffer[OUTPUT_CHUNK];
    char chunk[OUTPUT_CHUNK]; /* contents on their way out of the heap */
};

/* Throws away all that has been written. */
void output_rewind(struct output *output);

/* `fields` is the struct of that kind, and is left in the file's byte order. `name` may be NULL. */
void output_entry(struct output *output, enum snapshot_kind kind, void *fields, size_t size,
                  const char *name);

/* Writes `count` blocks from `first` on, with their contents. */
void output_blocks(struct output *output, uint64_t arena, const struct block *first,
                   uint64_t count);

/* Writes what is buffered, and the header. */
void output_finish(struct output *output);

/* For a failure in the heap; CAUSE_NONE is none. `name` is what was being saved. */
void output_check(struct output *output, enum cause cause, const char *name);

/* Returns `memory`; NULL is a failure. */
void *output_need(struct output *output, void *memory);
