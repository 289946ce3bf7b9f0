/* A quick look at how a heap is used, and the warnings that follow from it. */
#pragma once

#include "lib/stats.h"

struct served_heap;

enum warning_kind {
    WARNING_HIGH_USE,
    WARNING_FRAGMENTATION,
    WARNING_COUNT,
};

struct warning {
    const char *kind;
    char text[512];
};

struct survey {
    struct stats_scan scan; /* of the pages only */
    uint64_t idle_bytes;    /* free pages that have memory, at most */
    uint32_t phase;
    uint32_t cursor;
};

void survey_begin(struct survey *survey, const struct served_heap *heap);

/* Works for about a millisecond; true when the survey is complete. */
bool survey_step(struct survey *survey, const struct served_heap *heap);

/* Whether a warning is called for, and its words. One that is `standing` lasts until its figure is
 * clearly below the limit, so that a heap near the limit does not fill the log. */
bool survey_warns(const struct survey *survey, const struct served_heap *heap,
                  enum warning_kind kind, bool standing, struct warning *warning);
