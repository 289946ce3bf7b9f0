/* The format of a snapshot file, which docs/snapshots.md describes: a header, then entries. Every
 * field is a little-endian 64-bit word, and nothing is padded. */
#pragma once

#include <stdint.h>

#define SNAPSHOT_MAGIC UINT64_C(0x50414e53484d4853) /* "SHMHSNAP" */

enum {
    SNAPSHOT_VERSION = 1
};

/* Every version has a header of this size, with the first two fields and the last. */
struct snapshot_header {
    uint64_t magic;
    uint64_t version;
    uint64_t file_bytes;
    uint64_t heap_bytes;
    uint64_t grain;    /* of the windows in which small blocks of one size lie together */
    uint64_t saved_at; /* seconds since the epoch */
    uint64_t body_crc;
    uint64_t header_crc; /* of the fields above */
};

/* An entry is its kind, the struct of that kind, and what the struct's comment says follows. */
enum snapshot_kind {
    SNAPSHOT_ARENA = 1,
    SNAPSHOT_BLOCKS = 2,
    SNAPSHOT_ROOT = 3,
    SNAPSHOT_NAME = 4,
};

/* The name follows. Arenas are numbered from 1 in the order of these entries. */
struct snapshot_arena {
    uint64_t name_bytes;
};

/* Equal blocks that lie side by side. Pieces follow until they cover them all. */
struct snapshot_blocks {
    uint64_t arena; /* 0 for one block that names hold */
    uint64_t position;
    uint64_t size;
    uint64_t count;
    uint64_t alignment;
};

/* Zeros, which are not stored, and then the bytes that follow. */
struct snapshot_piece {
    uint64_t zeros;
    uint64_t bytes;
};

struct snapshot_root {
    uint64_t arena;
    uint64_t offset;
    uint64_t torn; /* 1 if the arena changed while it was saved */
};

/* The name follows. It holds the latest block that is no arena's. */
struct snapshot_name {
    uint64_t length;
    uint64_t name_bytes;
};

_Static_assert(sizeof(struct snapshot_header) == 64, "format");
