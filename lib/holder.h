/* Who holds a block, for inspection. Nothing here writes, holds or reads a hole, so on a busy heap
 * an answer may be out of date at once. */
#pragma once

#include "lib/node.h"

enum holder_kind {
    HOLDER_CLIENT,
    HOLDER_NAME,
    HOLDER_CHANNEL,
    HOLDER_ARENA,
    HOLDER_POOL,
    HOLDER_FENCE, /* the block is damaged, and set aside */
    HOLDER_KIND_COUNT,
};

enum {
    HOLDER_CELLS_MAX = 1 << 14 /* where a walk gives up, which bounds the time that it takes */
};

struct holder {
    enum holder_kind kind;
    uint32_t id;    /* a client's; the record of a channel, arena or pool, or 0 if that has gone */
    uint32_t holds; /* a client's holds nest */
    uint64_t ref;   /* for a name: of the block */
    uint64_t cell;  /* for a name: the value of its pin */
};

struct holder_walk {
    struct cell_walk cells; /* its ref is 0 unless the block is shared */
    uint32_t cells_left;
    bool has_sole;
    struct holder sole; /* of a block that is not shared */
};

/* "client", "name", "channel", "arena", "pool" or "fence". */
const char *holder_kind_name(enum holder_kind kind);

void holder_walk_begin(struct holder_walk *walk, const struct heap *heap,
                       const struct block *block);

/* A client that holds a block from two threads may come up twice. */
bool holder_walk_next(struct holder_walk *walk, struct holder *holder);

/* The name that a holder is, or that a channel, arena or pool has. False if there is none. */
bool holder_key(const struct heap *heap, const struct holder *holder, struct key *key);

/* The ref of the block that a record is for, or 0. The index may be any number at all. */
uint64_t record_peek_ref(const struct heap *heap, uint32_t record);
