/* The reserve: slabs that a tuned heap is formatted with, and never gives up.
 *
 * They lie at the start of the blocks, class after class, and are ordinary slabs but for their
 * place. So being reserved is no state that a kill could lose: whatever frees, empties or punches a
 * slab asks space_keeps_slab() or space_reserves() first.
 */
#pragma once

#include "lib/heap.h"

/* The whole slabs that hold a class's reserve, and the bytes of those of all classes. The shape's
 * classes and slab size must be valid. */
uint64_t reserve_slabs(const struct shape *shape, uint32_t class_id);
uint64_t reserve_bytes(const struct shape *shape);

/* Makes the slabs, in a heap that is being formatted. */
void reserve_format(struct heap *heap);

/* The class of the reserved slab at this page. */
uint32_t reserve_class_at(const struct heap *heap, uint32_t slab);
