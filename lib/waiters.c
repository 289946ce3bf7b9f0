/* A word of struct waiters is count:30 | WAKING:1 | WAITING:1.
 *
 *   flags     who leaves it                  commit                        recovery
 *   none      a waiter                       sets WAITING
 *   WAITING   whoever changes the channel    CAS to WAKING, count plus 1   wakes
 *   WAKING    that one, after its wake-up    CAS to none                   wakes
 *             whoever changes the channel    CAS to WAKING, count plus 1
 *             a waiter                       sets WAITING
 *
 * The flags are cleared after the system call and not before it. A waker that is stopped or killed
 * in between therefore hides the waiters from nobody.
 */
#include "lib/waiters.h"

/* Returns the value that it left in the word, or 0 if there is nobody to wake. */
static uint32_t waking_begin(_Atomic uint32_t *word)
{
    uint32_t seen = atomic_load(word);
    uint32_t waking = ((seen | WAITERS_FLAGS) + 1) | WAITERS_WAKING;

    if ((seen & WAITERS_FLAGS) == 0)
        return 0;
    /* If this fails, a rival has moved the count on, or a waiter has joined. An addition moves it
     * on in either case, without a loop that a hostile writer could keep the daemon in. */
    if (!cas32(word, seen, waking))
        atomic_fetch_add(word, WAITERS_FLAGS + 1);
    return waking;
}

static void waking_end(_Atomic uint32_t *word, uint32_t waking)
{
    cas32(word, waking, waking & ~(uint32_t)WAITERS_WAKING);
}

void waiters_wake_slowly(const struct host *host, struct waiters *waiters, uint32_t doorbell)
{
    uint32_t waking;

    if (host->wake && (waking = waking_begin(&waiters->sleepers)) != 0) {
        host->wake(&waiters->sleepers);
        waking_end(&waiters->sleepers, waking);
    }
    if (host->ring && (waking = waking_begin(&waiters->pollers)) != 0 && host->ring(host, doorbell))
        waking_end(&waiters->pollers, waking);
}
