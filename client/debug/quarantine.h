/* Freed blocks that are not yet given back. To the heap they are the client's private blocks, so
 * its sweep frees them like any others. */
#pragma once

#include "client/debug/session.h"

/* Takes a private block that has been dismissed, and whose note says how it was freed. */
void quarantine_add(struct debug *debug, struct actor *actor, const struct holding *holding);

/* Gives back the oldest blocks until they add up to `bytes`. False if there were none. */
bool quarantine_shrink(struct debug *debug, struct actor *actor, uint64_t bytes);

/* Whether giving blocks back could help an allocation that failed so. */
bool quarantine_could_cure(enum cause cause);

/* The host's `keep`: takes a shared block whose last hold this client has dropped. */
bool quarantine_keep(struct actor *actor, struct block *block, uint64_t ref);
