/* Spare runs: freed, but left standing for the next request of the same length. */
#pragma once

#include "lib/space.h"

struct cache;

enum {
    SPARE_DEPTH = 4
};

#define NO_SPARE UINT32_MAX

struct recent_run {
    uint32_t page;
    uint32_t pages; /* 0 for none */
};

/* One thread's latest runs, newest first. They are hints: the page word decides. */
struct recent_runs {
    struct recent_run claimed[SPARE_DEPTH];
    struct recent_run freed[SPARE_DEPTH];
    bool in_use; /* it has left or taken a spare since its last flush */
};

/* Turns a spare of the same length into the run `word`, if the thread knows of one whose page is a
 * multiple of `alignment`. Returns that page, or NO_SPARE. */
uint32_t spare_take(struct cache *cache, uint64_t word, uint32_t alignment);

/* The thread has claimed this run, and may find it spare later. */
void spare_note_claimed(struct cache *cache, uint32_t page, uint32_t pages);

/* Like run_free(), but leaves a spare if the thread has freed the same run lately. */
bool spare_free(struct cache *cache, uint32_t page, uint64_t word);

/* Dissolves the spares that the thread has been using. */
void spare_flush(struct cache *cache);
