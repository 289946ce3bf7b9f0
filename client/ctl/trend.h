/* What top knows: the latest overview of a heap, and how fast its figures change. */
#pragma once

#include <jansson.h>
#include <stdint.h>

enum {
    TREND_POINTS = 256
};

/* Starts zeroed. */
struct trend {
    json_t *overview; /* with the rates added; NULL before the first */
    size_t count;
    struct trend_point {
        double time; /* in seconds */
        uint64_t used_bytes;
    } points[TREND_POINTS]; /* the newest last */
};

/* Takes the reply of GetOverview. From the second on, its rows get members that end in
 * "_per_second", and a heap that is filling gets "seconds_until_full". */
void trend_add(struct trend *trend, json_t *overview, double time);

void trend_clear(struct trend *trend);
