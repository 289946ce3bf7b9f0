#include "tests/crash/route.h"

#include "tests/harness/test.h"

unsigned trace_advance(struct trace *trace, unsigned accesses)
{
    unsigned completed = 0;

    while (trace_next(trace) && completed < accesses)
        completed++;
    return completed;
}

void route_survey(struct route *route, struct trace *trace)
{
    for (route->length = 0; trace_next(trace); route->length++) {
        REQUIRE(route->length + 1 < POINTS_MAX);
        route->pcs[route->length] = trace->pc;
    }
    route->pcs[route->length] = trace->pc;
    if (route->length == 0)
        FAIL("the operation never touched the segment");
}

/* The nearest access, up to `point`, whose instruction makes no earlier one. */
static unsigned route_landmark(const struct route *route, unsigned point)
{
    for (point -= point == route->length;; point--) {
        unsigned first = 0;

        while (route->pcs[first] != route->pcs[point])
            first++;
        if (first == point)
            return point;
    }
}

/* Watching every access on the way would make a scenario's cost quadratic in its length. */
bool route_follow(const struct route *route, struct trace *trace, unsigned point)
{
    unsigned at = route_landmark(route, point);

    if (!trace_skip_to(trace, route->pcs[at]))
        return false;
    for (;; at++) {
        trace_next(trace);
        if (trace->pc != route->pcs[at])
            return false;
        if (at == point)
            return true;
    }
}
