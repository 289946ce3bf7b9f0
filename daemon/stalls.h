/* Finding stuck subscribers: those that have messages waiting and take none. */
#pragma once

#include "daemon/survey.h"

enum {
    STALLS_MAX = 128 /* subscribers that are followed at once */
};

struct stall {
    uint64_t ref; /* of the channel */
    uint32_t entry;
    uint32_t client;
    uint64_t position;
    int64_t since;
    bool seen;  /* in this round */
    bool stuck; /* and then `warning` is filled in */
    struct warning warning;
};

/* Starts zeroed. */
struct stalls {
    uint32_t cursor;
    uint32_t count;
    struct stall items[STALLS_MAX];
};

/* Goes on round the channels for about a millisecond; true at the end of a round. */
bool stalls_step(struct served_heap *heap);
