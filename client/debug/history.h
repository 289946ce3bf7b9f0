/* What the notes of all sessions say about an address, for a report. */
#pragma once

#include "client/debug/session.h"

/* Of the last block at one offset that any session has known. */
struct history {
    bool was_freed;  /* by this session, or by another if the block is gone */
    bool was_passed; /* by this session, to a channel or an arena */
    struct note freed, passed;
};

void history_read(const struct debug *debug, uint64_t offset, struct history *history);

/* The bytes between an offset and a note's block; 0 inside it. */
uint64_t history_distance(const struct note *note, uint64_t offset);

/* Copies a note of the live or quarantined block that is nearest to an offset. */
bool history_find_nearest(const struct debug *debug, uint64_t offset, struct note *nearest);
