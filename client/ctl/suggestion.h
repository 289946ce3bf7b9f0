/* The size classes that would hold a recorded workload, at its peak, in the fewest slabs. */
#pragma once

#include "client/ctl/size_record.h"

enum {
    SUGGESTION_SLAB_SIZE = 1 << SLAB_SHIFT_MAX
};

struct layout_cost {
    uint64_t peak_bytes; /* whole slabs and pages */
    double waste;        /* the share of all allocated bytes that nobody asked for */
};

struct suggestion {
    uint32_t class_count;
    struct {
        uint32_t size;
        uint64_t reserve;
    } classes[CLASS_MAX];
    uint64_t reserved_bytes;
    uint64_t run_bytes; /* at the peak, of the sizes that no class can have */
    struct layout_cost recorded, suggested;
};

/* Chooses at most `classes_max` classes, from 1 to CLASS_MAX. False if no heap could hold the peak.
 */
bool suggestion_make(struct suggestion *suggestion, const struct size_record *record,
                     uint32_t classes_max);
