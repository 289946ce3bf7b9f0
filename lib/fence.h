/* Fencing: taking what is damaged out of use, so that the rest of the heap can be trusted. */
#pragma once

#include "lib/check.h"

/* Fences the slot, slab, run or record at which the check has just reported damage. It cannot be
 * undone. False if that damage cannot spread, or is of a kind that no fence contains. */
bool fence_damage(const struct heap *heap, const struct damage *damage);
