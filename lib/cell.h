/* The words of a record.
 *
 *   ref, link  generation:36 | record:28
 *   header     kind:4 | unused:8 | who:16 | generation:36
 *   place      unused:15 | moving:1 | object:7 | space:1 | offset:40
 *   cell       EMPTY   0:2 | unused:26 | generation:36
 *              HELD    1:2 | client:12 | count:14 | generation:36
 *              NAMED   2:2 | seat:16 | bucket:18 | bucket version:28
 *              QUEUED  3:2 | channel's record:28 | position:34, or while blank 0:28 | client:34
 *
 * Generations come from one counter for the whole heap, so they outlive the reuse of a record.
 * A word that a latecomer may CAS carries the generation, which makes that CAS fail.
 */
#pragma once

#include "lib/atomics.h"
#include "lib/format.h"

enum {
    GENERATION_BITS = 36,
    CELL_COUNT_MAX = (1 << 14) - 1,
};

static inline uint64_t generation_of(uint64_t header_or_cell)
{
    return bit_field(header_or_cell, 0, GENERATION_BITS);
}

static inline uint64_t ref_make(uint64_t generation, uint32_t record)
{
    return generation << 28 | record;
}

static inline uint64_t ref_generation(uint64_t ref)
{
    return ref >> 28;
}

static inline uint32_t ref_record(uint64_t ref)
{
    return (uint32_t)bit_field(ref, 0, 28);
}

enum record_kind {
    RECORD_FREE,
    RECORD_BUILDING, /* who: the client that has taken it */
    RECORD_LIVE,
    RECORD_CLOSING,   /* who: the seat that means to end it */
    RECORD_DEAD,      /* who: the client that takes it apart */
    RECORD_EXTENSION, /* who: its author, until it is linked; the generation is its base's */
    RECORD_FENCED,    /* see fence.c */
};

static inline uint64_t header_make(enum record_kind kind, uint32_t who, uint64_t generation)
{
    return (uint64_t)kind << 60 | (uint64_t)who << GENERATION_BITS | generation;
}

static inline enum record_kind header_kind(uint64_t header)
{
    return (enum record_kind)(header >> 60);
}

static inline uint32_t header_who(uint64_t header)
{
    return (uint32_t)bit_field(header, GENERATION_BITS, 16);
}

static inline bool header_is_open(uint64_t header)
{
    return header_kind(header) == RECORD_LIVE || header_kind(header) == RECORD_CLOSING;
}

/* Whether the header is that of the block behind `ref`, and the block can still be held. */
static inline bool header_serves(uint64_t header, uint64_t ref)
{
    return header_is_open(header) && generation_of(header) == ref_generation(ref);
}

/* What a shared block is to the heap. */
enum object_kind {
    OBJECT_BLOCK, /* a user's bytes */
    OBJECT_NODE,
    OBJECT_CHANNEL = 2,
    OBJECT_ARENA = 4,
    OBJECT_POOL = 5,
    OBJECT_LEDGER = 6, /* or the token of one of its sessions */
};

#define PLACE_MOVING (UINT64_C(1) << 48)

static inline uint64_t place_make(enum object_kind object, enum space_index space, uint64_t offset)
{
    return (uint64_t)object << 41 | (uint64_t)space << 40 | offset;
}

static inline uint64_t place_offset(uint64_t place)
{
    return bit_field(place, 0, 40);
}

static inline enum space_index place_space(uint64_t place)
{
    return (enum space_index)bit_field(place, 40, 1);
}

static inline enum object_kind place_object(uint64_t place)
{
    return (enum object_kind)bit_field(place, 41, 7);
}

enum cell_kind {
    CELL_EMPTY,
    CELL_HELD,
    CELL_NAMED,
    CELL_QUEUED,
};

static inline enum cell_kind cell_kind(uint64_t cell)
{
    return (enum cell_kind)(cell >> 62);
}

static inline uint64_t cell_empty(uint64_t generation)
{
    return generation;
}

static inline uint64_t cell_held(uint32_t client, uint32_t count, uint64_t generation)
{
    return (uint64_t)CELL_HELD << 62 | (uint64_t)client << 50 | (uint64_t)count << GENERATION_BITS |
           generation;
}

static inline uint32_t cell_client(uint64_t cell)
{
    return (uint32_t)bit_field(cell, 50, 12);
}

static inline uint32_t cell_count(uint64_t cell)
{
    return (uint32_t)bit_field(cell, GENERATION_BITS, 14);
}

static inline bool cell_is_held_by(uint64_t cell, uint32_t client, uint64_t generation)
{
    return cell == cell_held(client, cell_count(cell), generation);
}

/* Unique to one attempt to change a bucket: a seat tries each version of it at most once. */
static inline uint64_t cell_named(uint32_t seat, uint32_t bucket, uint64_t version)
{
    return (uint64_t)CELL_NAMED << 62 | (uint64_t)seat << 46 | (uint64_t)bucket << 28 |
           bit_field(version, 0, 28);
}

static inline uint32_t cell_seat(uint64_t cell)
{
    return (uint32_t)bit_field(cell, 46, 16);
}

static inline uint32_t cell_bucket(uint64_t cell)
{
    return (uint32_t)bit_field(cell, 28, 18);
}

static inline uint64_t cell_position(uint64_t cell)
{
    return bit_field(cell, 0, 34);
}

static inline uint64_t cell_queued(uint32_t channel, uint64_t position)
{
    return (uint64_t)CELL_QUEUED << 62 | (uint64_t)channel << 34 | cell_position(position);
}

static inline uint32_t cell_channel(uint64_t cell)
{
    return (uint32_t)bit_field(cell, 34, 28);
}

/* A message that has no position yet. */
static inline uint64_t cell_blank(uint32_t client)
{
    return cell_queued(0, client);
}

/* A cell's id: its record and its position there. */
static inline uint32_t cell_id_make(uint32_t record, uint32_t position)
{
    return record << 2 | position;
}

static inline uint32_t cell_id_record(uint32_t id)
{
    return id >> 2;
}

static inline uint32_t cell_id_position(uint32_t id)
{
    return id & 3;
}
