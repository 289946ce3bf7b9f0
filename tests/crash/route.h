/* The way that a traced operation takes through the segment, and how to get to a point on it. */
#pragma once

#include "tests/crash/trace.h"

enum {
    POINTS_MAX = 1 << 16
};

/* The instruction of each access that the operation makes when left alone. Point N lies before
 * access N, and the last point after them all. */
struct route {
    enum trace_watch watch;
    unsigned length;
    uintptr_t pcs[POINTS_MAX];
};

/* Runs the operation to its end and notes the way. */
void route_survey(struct route *route, struct trace *trace);

/* Takes a short cut to a point. False if that led somewhere else. */
bool route_follow(const struct route *route, struct trace *trace, unsigned point);

/* Takes the long way. Returns how many accesses were completed, which is fewer only if the traced
 * stretch ended. */
unsigned trace_advance(struct trace *trace, unsigned accesses);
