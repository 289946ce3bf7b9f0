/* Compaction: freeing empty slabs, moving what only names hold, and giving back what is then free.
 *
 * The compactor is a client like any other. It blocks nobody, and if it dies its sweep is all the
 * recovery there is.
 */
#pragma once

#include "lib/pack.h"

struct compaction {
    struct pack pack; /* has the counts of what moved */
    bool keep_blocks; /* leave the pages of the blocks resident */
    uint32_t phase;
    bool begun;
    uint32_t cursor;
    uint32_t round;
    uint64_t moves_before; /* this round */
    int64_t budget;
    struct recall recall;
};

/* The actor may do other work between two steps. */
void compaction_begin(struct compaction *compaction, struct actor *actor, bool keep_blocks);

/* Works for about a millisecond, or for one of the host's barriers; true when it is done. */
bool compaction_step(struct compaction *compaction);

/* A step that only finishes the move under way; true once no block has two copies. */
bool compaction_rest(struct compaction *compaction);

/* Must be called to leave off before it is done. */
void compaction_cancel(struct compaction *compaction);
