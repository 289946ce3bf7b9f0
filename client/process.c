/* The epoch lies in a page that the kernel wipes in a child, so that _Fork() and clone(), which run
 * no handlers, are noticed too. The handlers keep the locks whole, and do the wiping under
 * emulators that ignore MADV_WIPEONFORK. */
#include "client/process.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <string.h>
#include <sys/mman.h>

#include "client/thread.h"

#define EPOCH_RENEWING UINT64_MAX

static pthread_once_t once = PTHREAD_ONCE_INIT;
static int init_error;
static _Atomic uint64_t *epoch;
static uint64_t last_epoch;
static struct {
    pthread_mutex_t mutex;
    int cancel_state;
} locks[LOCK_COUNT];

/* This thread has both locks for a fork(), whose other handlers may use the library. */
static _Thread_local __attribute__((tls_model("initial-exec"))) bool forking;

uint64_t process_epoch(void)
{
    uint64_t seen;

    while (unlikely((seen = atomic_load(epoch)) == 0 || seen == EPOCH_RENEWING)) {
        if (cas64(epoch, 0, EPOCH_RENEWING)) {
            for (int i = 0; i < LOCK_COUNT; i++)
                pthread_mutex_init(&locks[i].mutex, NULL);
            atomic_store(epoch, ++last_epoch);
        } else {
            sched_yield();
        }
    }
    return seen;
}

void process_lock(enum process_lock lock)
{
    int cancel_state;

    process_epoch();
    if (forking)
        return;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    pthread_mutex_lock(&locks[lock].mutex);
    locks[lock].cancel_state = cancel_state;
}

void process_unlock(enum process_lock lock)
{
    int cancel_state = locks[lock].cancel_state;

    if (forking)
        return;
    pthread_mutex_unlock(&locks[lock].mutex);
    pthread_setcancelstate(cancel_state, NULL);
}

static void before_fork(void)
{
    process_lock(LOCK_ROSTER);
    process_lock(LOCK_LEASE);
    forking = true;
}

static void after_fork_in_parent(void)
{
    forking = false;
    process_unlock(LOCK_LEASE);
    process_unlock(LOCK_ROSTER);
}

static void after_fork_in_child(void)
{
    forking = false;
    /* An earlier handler that used the library has renewed the epoch, and the locks, already. */
    if (atomic_load(epoch) == 0 || pthread_mutex_trylock(&locks[LOCK_ROSTER].mutex) != 0) {
        after_fork_in_parent();
        atomic_store(epoch, 0);
        thread_forget_parent();
    } else {
        pthread_mutex_unlock(&locks[LOCK_ROSTER].mutex);
    }
}

static void init_once(void)
{
    epoch = mmap(NULL, sizeof(*epoch), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (epoch == MAP_FAILED || madvise((void *)epoch, sizeof(*epoch), MADV_WIPEONFORK) < 0)
        init_error = errno;
    else if ((init_error = thread_init()) == 0)
        init_error = pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

int process_init(void)
{
    pthread_once(&once, init_once);
    if (init_error != 0)
        return error_format(init_error, "cannot set up libshmheap: %s", strerror(init_error));
    return 0;
}
