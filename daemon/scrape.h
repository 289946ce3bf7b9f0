/* Gathers the metrics of several heaps, in slices. Any heap may be removed meanwhile. */
#pragma once

#include <stdio.h>

#include "daemon/overview.h"

struct scrape {
    struct server *server;
    struct {
        char name[HELLO_HEAP_NAME_SIZE];
        uint64_t id; /* tells it from a later heap of that name */
    } heaps[HEAPS_MAX];
    unsigned heap_count, heaps_done;

    struct settling settling;
    bool scanning; /* the heap's compaction is paused */
    struct overview overview;
    json_t *overviews;

    size_t families_done, overviews_written;
    FILE *output;
    char *text; /* once complete; NULL if there was no memory for it */
    size_t size;
};

/* `wants` chooses the heaps, now. */
void scrape_begin(struct scrape *scrape, struct server *server,
                  bool (*wants)(const struct served_heap *heap, const void *context),
                  const void *context);

/* True when scrape->text is complete. */
bool scrape_step(struct scrape *scrape);

/* Abandons it, or frees its text. */
void scrape_end(struct scrape *scrape);
