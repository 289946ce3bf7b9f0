/* A private shmheapd. One runs at a time, and $SHMHEAP_SOCKET leads to it. */
#pragma once

#include <shmheap.h>

#include "tests/bench/process.h"

/* `size` is the heap's, as for `shmheapd --size`. Returns once the daemon answers. */
void daemon_start(const char *size);
void daemon_stop(void);

/* Starts it from a snapshot, and returns how many milliseconds that took. */
double daemon_time_restore(const char *size, const char *path);

shmheap *daemon_connect(void);

/* The processor time that the daemon has used. */
double daemon_processor_seconds(void);

/* One field of `shmheapctl stats --json`. */
double daemon_stat(const char *field);

/* Runs `shmheapctl VERB`, which must succeed, and returns how many milliseconds it took. */
double daemon_time_ctl(const char *verb);
double daemon_time_ctl_on(const char *verb, const char *argument);

/* Fails the run with the library's own explanation unless a call `succeeded`. */
#define daemon_require(succeeded)                                                                  \
    ((succeeded) ? (void)0 : fail("%s: %s", #succeeded, shmheap_last_error()))
