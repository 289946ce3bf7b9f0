/* The structural check: it audits every state word and accounts for every byte.
 *
 * It asks only what is true at every instant, so it runs beside live, stopped and dead clients. It
 * must run where the roster is kept, since it relies on no id being given out during a step. It
 * writes nothing shared, reads no hole, and takes a segment of random bytes in its stride.
 */
#pragma once

#include "lib/heap.h"

#define DAMAGES(X)                                                                                 \
    X(NONE, "none", "no damage")                                                                   \
    X(HEADER, "header", "the heap's header has changed or is out of range")                        \
    X(CLIENT, "client", "a client's entry has an unknown state")                                   \
    X(SEAT, "seat", "a seat is taken by a client that is not attached")                            \
    X(PAGE, "page", "a page's word describes no possible run")                                     \
    X(HEAD, "head", "the bitmap of runs disagrees with a page's word")                             \
    X(OVERLAP, "overlap", "two runs cover the same page")                                          \
    X(CLAIM, "claim", "pages are claimed by no operation in progress")                             \
    X(SLAB_OWNER, "slab-owner", "a slab is owned by a vacant seat")                                \
    X(RESERVE, "reserve", "a reserved slab is gone, or has another class")                         \
    X(STATE, "state", "a block's state word has an unknown value")                                 \
    X(STRAY_SLOT, "stray-slot", "a slot is in use where there is no block")                        \
    X(LEAK, "leak", "a block is held by a client that would never give it back")                   \
    X(ARENA, "arena", "an arena's root is outside the heap, or it has lost track of a block")      \
    X(SHARE, "share", "a shared block and its record do not point at each other")                  \
    X(RECORD, "record", "a record's header is unknown, or names a client that is not attached")    \
    X(UNHELD, "unheld", "a shared block has no holder and was not freed")                          \
    X(CELL, "cell", "a hold is recorded for a holder that does not have it")                       \
    X(CHAIN, "chain", "a record's chain of extensions is broken")                                  \
    X(POOL, "pool", "a pool and the memory of its objects disagree")                               \
    X(CHANNEL, "channel", "a channel's settings, ring or subscribers are garbled")                 \
    X(FENCED, "fenced", "this was damaged, and has been taken out of use")                         \
    X(NODE, "node", "a bucket of names points to no well-formed node")                             \
    X(NAME, "name", "a name is garbled, or disagrees with its block")

enum {
    /* A check ends at this much damage that has no fence yet, and its accounts are then partial. */
    CHECK_FINDINGS_MAX = 10000
};

enum damage_kind {
#define DAMAGE_ENUMERATOR(name, word, text) DAMAGE_##name,
    DAMAGES(DAMAGE_ENUMERATOR)
#undef DAMAGE_ENUMERATOR
};

struct damage {
    enum damage_kind kind;
    uint64_t offset; /* in the segment, of the word that is wrong */
};

typedef void (*check_reporter)(void *context, const struct damage *damage);

struct check {
    const struct heap *heap;
    check_reporter report;
    void *context;
    uint64_t damage_count;

    /* Of the blocks: used + free + slack is the heap's size. Slack is at the ends of slabs. */
    struct {
        uint64_t used_bytes;
        uint64_t free_bytes;
        uint64_t slack_bytes;
    } accounted;

    uint32_t phase;
    uint32_t part;          /* of the phase: a space, or a tier of one */
    uint64_t cursor;        /* within the part */
    uint32_t accounted_end; /* a page */
    int64_t budget;         /* what is left of this step, in about nanoseconds */
    int64_t deadline;       /* of this step, by the host's clock */
    uint32_t audits;
    uint32_t findings;
};

/* `report` may be NULL. */
void check_begin(struct check *check, const struct heap *heap, check_reporter report,
                 void *context);

/* Works for about a millisecond; true when it has seen everything. */
bool check_step(struct check *check);

/* One word, and a sentence. */
const char *damage_name(enum damage_kind kind);
const char *damage_text(enum damage_kind kind);
