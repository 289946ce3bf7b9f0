/* Watches over one heap: checks it in slices, fences off damage, warns, and calls the compactor. */
#pragma once

#include "daemon/loop.h"
#include "daemon/stalls.h"
#include "daemon/survey.h"
#include "lib/check.h"

enum {
    HEALTH_LOGGED_MAX = 10 /* places of damage in the log, for each change */
};

/* Work that comes round again and again. */
enum routine_kind {
    ROUTINE_SURVEY,
    ROUTINE_CHECK,
    ROUTINE_STALLS,
    ROUTINE_COUNT,
};

struct routine {
    bool under_way;
    int64_t finished_at;
};

struct health {
    struct timer timer;
    struct task haste; /* runs a check at full speed */
    int64_t rested_at; /* the next slice comes no earlier */
    struct routine routines[ROUTINE_COUNT];
    unsigned turn; /* the routine to try first */

    struct check check;
    bool fencing;    /* in this pass */
    uint64_t fences; /* that this pass has put up */
    struct damage first[HEALTH_LOGGED_MAX];
    uint64_t damage_count; /* that the last whole pass found */
    bool degraded;

    struct survey survey;
    bool warned[WARNING_COUNT];
    struct stalls stalls;
};

/* Starts to watch, or takes notice of new settings. */
void health_start(struct served_heap *heap);
void health_stop(struct served_heap *heap);

/* Another check has seen damage: look again at once, and fence what is still there. */
void health_suspect(struct served_heap *heap);

/* Takes the result of a whole check that was run for someone else. */
void health_learn(struct served_heap *heap, const struct check *check);

bool health_is_degraded(const struct served_heap *heap);

/* "healthy" or "degraded". */
const char *health_status(const struct served_heap *heap);
