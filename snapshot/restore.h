/* Filling a fresh heap from a snapshot: snapshot_open(), then these in turn. */
#pragma once

#include "lib/heap.h"
#include "snapshot/input.h"
#include "snapshot/summary.h"

/* Adjusts the shape of a heap that is yet to be made, so that blocks can lie where they did. */
void snapshot_shape(const struct snapshot_input *input, struct shape *shape);

/* The heap is all zero but for its formatting, and nobody else is using it. After a failure it must
 * be thrown away, since the checksum is known only at the end. */
bool snapshot_restore(struct snapshot_input *input, struct heap *heap,
                      struct snapshot_summary *summary);
