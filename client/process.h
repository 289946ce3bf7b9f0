/* What belongs to the process as a whole: noticing fork(), and two locks that are safe across it.
 * Neither lock is taken to allocate, and no other process ever waits for one. */
#pragma once

#include <stdint.h>

enum process_lock {
    LOCK_ROSTER, /* which threads use which handles, and a forked child's attaching */
    LOCK_LEASE,  /* held while a lease is a descriptor, which a fork would copy */
    LOCK_COUNT,
};

/* Before any other call. 0 or -errno. */
int process_init(void);

/* Differs from every value that it had in the process's ancestors. Never 0. */
uint64_t process_epoch(void);

/* Take them in the order of the enum. A thread cannot be cancelled while it holds one. */
void process_lock(enum process_lock lock);
void process_unlock(enum process_lock lock);
