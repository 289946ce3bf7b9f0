/* A heap's tuned layout: its size classes, and how much of each is reserved. */
#pragma once

#include "daemon/setting.h"
#include "lib/format.h"

/* The classes first, first + step, and so on up to last. */
struct class_range {
    uint32_t first, last, step;
    bool has_reserve; /* of its own, in place of the heap's rule */
    uint32_t reserve;
};

struct class_ranges {
    uint32_t count;
    struct class_range items[CLASS_MAX];
};

struct pivots {
    uint32_t count;
    uint32_t sizes[CLASS_MAX]; /* ascending */
};

struct growth {
    bool linear;      /* each pivot adds the base count */
    uint32_t percent; /* otherwise each pivot scales the count by this */
};

struct tuning {
    struct class_ranges classes; /* none: the standard ones */
    struct pivots pivots;
    uint32_t reserve; /* blocks of each class below the first pivot */
    struct growth growth;
    bool strict;
    bool coalesce;
    uint64_t min_split;
};

extern const struct setting_type setting_classes; /* struct class_ranges */
extern const struct setting_type setting_pivots;  /* struct pivots */
extern const struct setting_type setting_blocks;  /* uint32_t, from 0 */
extern const struct setting_type setting_growth;  /* struct growth */

/* Tunes a shape from shape_init(), or says why the layout is impossible. */
bool tuning_apply(const struct tuning *tuning, struct shape *shape, struct failure *failure);

/* Whether a heap of this shape has the layout, whatever its sizes. */
bool tuning_matches(const struct tuning *tuning, const struct shape *shape);
