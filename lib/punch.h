/* Giving the memory of free pages back to the system. */
#pragma once

#include "lib/actor.h"

/* Each of these goes on from *cursor, which starts at 0, and takes what it spends from *budget, in
 * about nanoseconds. It returns true when it has reached the end. */

/* Punches the pages between runs, their slot tables, and the unused pages of ownerless slabs
 * outside the reserve. */
bool punch_space(struct actor *actor, const struct space *space, uint32_t *cursor, int64_t *budget);

/* Punches the pages of records that are all free. */
bool punch_records(struct actor *actor, uint32_t *cursor, int64_t *budget);

/* Adds to *bytes an upper bound on the memory between runs, which is 0 after punch_space(). */
bool punch_estimate(const struct heap *heap, const struct space *space, uint32_t *cursor,
                    int64_t *budget, uint64_t *bytes);
