/* Choosing what to move, and where: everything that can goes to the lowest place that fits. */
#pragma once

#include "lib/move.h"

struct pack {
    struct actor *actor;
    uint32_t window; /* the group of pages or of records that is being emptied, plus 1 */
    uint32_t page;   /* the next to look at in it */
    uint32_t refuges[USE_COUNT]; /* no group of records below these has room */
    struct move move;

    uint64_t moved_blocks; /* of users */
    uint64_t moved_bytes;
    uint64_t moves; /* nodes included */
};

/* The steps take what they spend from *budget, in about nanoseconds, and return true at the end. */

/* Moves blocks, or in the tables nodes, from the top of a space into room further down. */
void pack_space_begin(struct pack *pack, const struct space *space);
bool pack_space_step(struct pack *pack, const struct space *space, int64_t *budget);

/* Goes on with pack->move, which is under way. */
void pack_advance_move(struct pack *pack, int64_t *budget);

/* Empties the groups of records that only nodes use. */
void pack_records_begin(struct pack *pack);
bool pack_records_step(struct pack *pack, int64_t *budget);
