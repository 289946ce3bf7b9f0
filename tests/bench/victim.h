/* A process that takes holds and is then killed, to time the reaper. */
#pragma once

#include <sys/types.h>

/* Returns when `populate` has returned in the new process, which then waits to be killed. */
pid_t victim_start(void (*populate)(void *context), void *context);

/* Kills the victim, which must be the heap's only user, and returns the milliseconds until
 * `shmheapctl stats` shows the `field` at zero. */
double victim_time_recovery(pid_t victim, const char *field);
