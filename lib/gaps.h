/* Finding free pages. */
#pragma once

#include "lib/space.h"

struct page_range {
    uint32_t begin;
    uint32_t end;
};

struct gap_request {
    uint32_t pages;
    uint32_t alignment;        /* in pages; a power of two */
    uint32_t from;             /* the lowest page that will do */
    struct page_range vacated; /* taken to be free if a gap begins there; a claim will check it */
};

/* The lowest place that looks free and fits. It may be taken before the caller claims it. */
bool gaps_find(const struct space *space, const struct gap_request *request, uint32_t *page);

/* Free pages may begin at `page`, which is the end of a run or a claim. */
void gaps_note(const struct space *space, uint32_t page);

/* `page` has become free, and may have joined the gap before it. */
void gaps_note_freed(const struct space *space, uint32_t page);
