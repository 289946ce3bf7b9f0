/* Reading a snapshot from start to end. The stream may be a file, a pipe or fmemopen()'s bytes, and
 * may hold anything at all. A failure's text is the cause alone, without the file's name. */
#pragma once

#include <stdio.h>

#include "common/failure.h"
#include "snapshot/format.h"

struct snapshot_input {
    FILE *stream;
    struct failure *failure;
    struct snapshot_header header;
    uint64_t position;
    uint32_t crc; /* of the body so far */
};

/* Reads and checks the header. The caller still owns the stream, and `failure` serves later calls
 * too. */
bool snapshot_open(struct snapshot_input *input, FILE *stream, struct failure *failure);

/* The rest is for restore.c. */

bool input_read(struct snapshot_input *input, void *data, uint64_t size);

/* Reads a struct of the format. */
bool input_words(struct snapshot_input *input, void *fields, size_t size);

/* Fails, saying what is wrong at this point of the file. */
bool input_refuse(struct snapshot_input *input, const char *fault);

/* Reads whatever is left, and checks the file's length and checksum. */
bool input_finish(struct snapshot_input *input);
