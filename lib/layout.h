/* From a shape to the place of every part of a segment. */
#pragma once

#include "lib/heap.h"

enum cause layout_validate(const struct shape *shape);

/* Points the view into `segment`, by heap->shape, which is valid. Returns the segment's size.
 * With a NULL segment it only measures. */
uint64_t layout_apply(struct heap *heap, void *segment);
