/* The clients from outside: starting, killing and stopping them, and seeing that none hangs.
 *
 * Time is cut into laps. A lap ends when every thread that may run has made a step. Stopped clients
 * stay so for a whole lap, and a client is not killed in a lap before it has made its steps, unless
 * it is new. So neither a resumption nor a kill can hide a hang. */
#pragma once

#include "tests/soak/board.h"

struct crew {
    struct random random;
    struct member {
        pid_t pid; /* 0 once it is reaped */
        enum {
            MEMBER_RUNNING,
            MEMBER_STOPPED,
            MEMBER_KILLED,
        } state;
        bool is_new;                  /* it was started in this lap */
        unsigned long steps[THREADS]; /* as the lap began */
    } members[CLIENTS];
    uint64_t lap_began_ns;
    uint64_t longest_lap_ns;
    unsigned long laps, kills, stops;
};

void crew_start(struct crew *crew);

/* Replaces those that have died of a kill, and ends the lap if it is over. Fails on a hang. */
void crew_tend(struct crew *crew);

/* Kills one, if any may be killed now. It does not wait. */
void crew_kill_one(struct crew *crew);

/* Kills and reaps them all. */
void crew_end(struct crew *crew);
