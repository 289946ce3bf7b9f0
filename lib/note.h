/* A note in the ledger: how one debug session came by one block, and how it let go.
 *
 *   state        who leaves it                                commit        if its session dies
 *   VACANT       anyone                                       CAS to DRAFT
 *   DRAFT        its session, having filled it in             store         anyone may take it
 *   HELD         its session                                  store         it is a leak
 *   LENT         its session, once a send or link has ended   store         anyone may take it
 *   QUARANTINED  its session, giving the block back           store         as DROPPED
 *   DROPPED      whoever next holds a block at its offset,    CAS to DRAFT
 *                or finds the ledger full                     or VACANT
 *
 * Ordinary clients free and reuse blocks without a word here. So a note counts for a live block
 * only if its ref is that block's, or if the block is private and the note is its holder's.
 */
#pragma once

#include "lib/ledger.h"

enum note_state {
    NOTE_VACANT,
    NOTE_DRAFT,
    NOTE_HELD,
    NOTE_LENT,
    NOTE_QUARANTINED,
    NOTE_DROPPED,
};

enum deed {
    DEED_NONE,
    DEED_ALLOCATED,
    DEED_ACQUIRED,
    DEED_RECEIVED,
    DEED_UNLINKED,
    DEED_FREED,
    DEED_SENT,
    DEED_LINKED,
    DEED_CLOSED,
};

enum note_flag {
    NOTE_EXACT = 1,   /* size and alignment are those that were asked for */
    NOTE_ARMED = 2,   /* the rest of the block is a red zone */
    NOTE_SEALED = 4,  /* the whole pages of the red zone, or of the freed block, have no access */
    NOTE_WATCHED = 8, /* Valgrind knows the block */
};

struct moment {
    uint32_t stack; /* a blob */
    uint32_t pid, thread;
    uint32_t time; /* by the ledger's clock */
};

struct note {
    _Atomic uint64_t key; /* session:24 | state:4 | offset / BLOCK_ALIGNMENT:36 */
    uint32_t next;        /* in its bucket: an index plus one */
    union {
        uint32_t holds;
        uint32_t younger; /* in the quarantine: an index plus one */
    };
    uint64_t ref; /* 0 while the block is private */
    uint64_t size;
    struct moment gained, dropped;
    uint8_t gained_by, dropped_by; /* enum deed */
    uint8_t alignment_shift;
    uint8_t flags;
    uint32_t unused;
};

_Static_assert(sizeof(struct note) == 72, "format");

static inline uint64_t note_offset(const struct note *note)
{
    return bit_field(atomic_load(&note->key), 0, 36) * BLOCK_ALIGNMENT;
}

static inline enum note_state note_state(const struct note *note)
{
    return (enum note_state)bit_field(atomic_load(&note->key), 36, 4);
}

static inline uint32_t note_session(const struct note *note)
{
    return (uint32_t)(atomic_load(&note->key) >> 40);
}

static inline uint64_t note_alignment(const struct note *note)
{
    return max64(UINT64_C(1) << note->alignment_shift % 64, BLOCK_ALIGNMENT);
}

/* In words, such as "allocated". */
const char *deed_text(unsigned deed);

/* The note with an index plus one that may be any number at all, or NULL. Notes are numbered from 1
 * with no gaps. */
struct note *note_numbered(const struct ledger *ledger, uint32_t number);

/* Takes a blank DRAFT for a block that the session holds. NULL: the ledger is full. */
struct note *note_claim(const struct ledger *ledger, uint32_t session, uint64_t offset,
                        uint64_t ref);

/* Only for the note's own session. */
void note_set_state(struct note *note, enum note_state state);

/* Copies a note that may be another session's. False if it says nothing yet, or changed hands. */
bool note_copy(const struct note *note, struct note *copy);

struct note_walk {
    const struct ledger *ledger;
    uint64_t offset;
    uint32_t number;
    uint32_t steps;
};

struct note_walk note_walk(const struct ledger *ledger, uint64_t offset);

/* Each note about the walk's offset in turn, then NULL. */
struct note *note_next(struct note_walk *walk);
