/* Moving a block that only names hold. */
#pragma once

#include "lib/block.h"
#include "lib/cell.h"

struct move {
    uint64_t ref; /* 0 when no move is under way */
    uint64_t place;
    uint64_t copied;
    struct block from;
    struct block to;
};

enum move_result {
    MOVE_UNFINISHED,
    MOVE_DONE,
    MOVE_LOST, /* somebody took a hold first */
};

/* The ref of a block of the kind `object` that names hold and nothing else does, or 0. */
uint64_t move_candidate(const struct heap *heap, const struct block *block,
                        enum object_kind object);

/* Starts to move a block into `to`, which is as large, and is the client's private block. `to` is
 * no longer the caller's, even if this fails. A client makes one move at a time. */
bool move_begin(struct actor *actor, struct move *move, const struct block *from,
                const struct block *to);

/* Copies up to `bytes` more, a multiple of the page size, and commits once all is copied. */
enum move_result move_step(struct actor *actor, struct move *move, uint64_t bytes);

/* Gives up the move, if one is under way. */
void move_cancel(struct actor *actor, struct move *move);

/* Frees the copy that lost, if the actor's dead client was in the middle of a move. */
void move_recover(struct actor *actor);

/* Whether some client is moving a record's block to or from this offset. */
bool move_has_copy(const struct heap *heap, uint32_t record, uint64_t offset);
