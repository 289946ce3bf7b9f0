/* The process that runs a scenario's operation under the tracer. */
#pragma once

#include "tests/crash/explorer.h"
#include "tests/crash/trace.h"

/* In shared memory. The victim waits at `cue` and opens `report` after each of its acts. */
struct victim {
    const struct scenario *scenario;
    struct props props;
    struct gate cue;
    struct gate report;
    pid_t pid;
    pid_t thread;
    struct span segment;
};

/* Forks the victim. Call this before connecting, so that it inherits no mapping. */
void victim_start(struct victim *victim);

/* Lets it connect and prepare, and waits until it has. */
void victim_prepare(struct victim *victim);

/* Lets it begin the operation, which ends at a trace_mark(). */
void victim_operate(struct victim *victim);

/* Waits until it has finished the operation, worked on, and let go of all it holds. */
void victim_await_finish(struct victim *victim);
