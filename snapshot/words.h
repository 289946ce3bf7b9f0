/* What the writer and the reader of the format share. */
#pragma once

#include <endian.h>
#include <stddef.h>
#include <zlib.h>

#include "snapshot/format.h"

/* Turns a struct of the format from the host's byte order to the file's, or back. */
static inline void words_convert(void *fields, size_t size)
{
    for (uint64_t *word = fields; size != 0; word++, size -= sizeof *word)
        *word = htole64(*word);
}

static inline uint32_t crc_add(uint32_t crc, const void *data, size_t size)
{
    return (uint32_t)crc32_z(crc, data, size);
}

/* The header is in the file's byte order. */
static inline uint32_t header_crc(const struct snapshot_header *header)
{
    return crc_add(0, header, offsetof(struct snapshot_header, header_crc));
}
