/* How much of a segment is backed by memory. Measuring commits none. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "daemon/served.h"

uint64_t residency_total(const struct served_heap *heap);

/* The progress of measuring the metadata alone. Starts zeroed. */
struct residency {
    uint64_t offset;
    uint64_t bytes;
};

/* Returns true when residency->bytes is complete. */
bool residency_step_metadata(struct residency *residency, const struct served_heap *heap);
