/* Telling those who wait on a channel that it has changed, at the cost of two loads if none do. */
#pragma once

#include "lib/heap.h"

enum {
    WAITERS_WAITING = 1,
    WAITERS_WAKING = 2,
    WAITERS_FLAGS = WAITERS_WAITING | WAITERS_WAKING,
};

/* Asks to be woken. The caller must then look at the channel once more, and may sleep for as long
 * as the word has the value returned. */
static inline uint32_t waiters_join(_Atomic uint32_t *word)
{
    return atomic_fetch_or(word, WAITERS_WAITING) | WAITERS_WAITING;
}

void waiters_wake_slowly(const struct host *host, struct waiters *waiters, uint32_t doorbell);

/* Follows the change, which must be sequentially consistent: then either this sees a waiter's flag,
 * or the waiter's last look sees the change. */
static inline void waiters_wake(const struct host *host, struct waiters *waiters, uint32_t doorbell)
{
    if (unlikely((atomic_load(&waiters->sleepers) | atomic_load(&waiters->pollers)) &
                 WAITERS_FLAGS))
        waiters_wake_slowly(host, waiters, doorbell);
}
