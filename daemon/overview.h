/* A heap's figures, clients and channels from one scan: what top and the metrics are made of. */
#pragma once

#include <jansson.h>

#include "daemon/residency.h"
#include "lib/stats.h"

enum {
    OVERVIEW_CHANNELS_MAX = 1000
};

struct overview {
    struct stats_scan scan;
    struct residency metadata;
    uint32_t phase;
    uint64_t channel_count;
    uint64_t channel_refs[OVERVIEW_CHANNELS_MAX];
    uint32_t described;
    json_t *channels; /* by name */
};

void overview_begin(struct overview *overview, const struct served_heap *heap);

/* Works for about a millisecond. Returns NULL until it can return the reply of GetOverview. */
json_t *overview_step(struct overview *overview, const struct served_heap *heap);

void overview_end(struct overview *overview);
