/* A set of integers that finds its next member in a few loads: a bitmap under summary bitmaps.
 * It is only ever a hint. Its users check what it tells them, and can rebuild it by a scan. */
#pragma once

#include "lib/format.h"

enum {
    HINTSET_LEVELS = 5
};

_Static_assert(UINT64_C(1) << 6 * HINTSET_LEVELS >= HEAP_SIZE_MAX / HEAP_PAGE_SIZE,
               "a set has room for the smallest slabs in the largest heap");

struct hintset {
    _Atomic uint64_t *levels[HINTSET_LEVELS]; /* [0] has the members */
    uint32_t depth;
    uint32_t limit; /* members are below this */
};

void hintset_add(const struct hintset *set, uint32_t member);
void hintset_remove(const struct hintset *set, uint32_t member);

/* The first member at or after `from`, or set->limit. */
uint32_t hintset_next(const struct hintset *set, uint32_t from);
