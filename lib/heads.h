/* Finding the runs on either side of a page. */
#pragma once

#include "lib/space.h"

/* Only whoever has a claim in a page's word may set or clear its bit. */
void heads_set(const struct space *space, uint32_t page);
void heads_clear(const struct space *space, uint32_t page);

/* Lets heads_reach() find a long run from its far end. For the run's owner, before it commits. */
void heads_note_run(const struct space *space, uint32_t page, uint32_t end);

/* The first page in [from, limit) at which a run or a claim begins, or `limit`. */
uint32_t heads_next(const struct space *space, uint32_t from, uint32_t limit);

/* How far the runs and claims that begin before `page` reach. The search stops at the first
 * committed run, or near `floor`; with nothing found it returns 0. */
uint32_t heads_reach(const struct space *space, uint32_t page, uint32_t floor);
