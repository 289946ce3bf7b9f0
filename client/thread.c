#include "client/thread.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>

#include "client/debug/debug.h"
#include "client/pool.h"
#include "client/process.h"

/* Ends each thread's list, so that the fast paths need no test for NULL. */
static struct thread nobody;
static pthread_key_t exit_key;

_Thread_local struct thread *thread_current = &nobody;

static struct thread *next_of(const struct thread *thread)
{
    return thread->next_of_thread ? thread->next_of_thread : &nobody;
}

static void thread_free(struct thread *thread)
{
    munmap(thread, sizeof(*thread));
}

static void leave_seat(shmheap *handle, struct actor *actor)
{
    if (handle->debug)
        debug_enter_exiting(handle->debug);
    pools_leave_seat(handle, actor);
    actor_close(actor);
    if (handle->debug)
        debug_leave(handle->debug);
}

static void on_thread_exit(void *unused)
{
    (void)unused;
    process_lock(LOCK_ROSTER);
    for (struct thread *thread; (thread = thread_current) != &nobody;) {
        thread_current = next_of(thread);
        if (!thread_is_for(thread, NULL)) {
            leave_seat(atomic_load(&thread->handle), &thread->actor);
            *thread->link_of_handle = thread->next_of_handle;
            if (thread->next_of_handle)
                thread->next_of_handle->link_of_handle = thread->link_of_handle;
        }
        thread_free(thread);
    }
    process_unlock(LOCK_ROSTER);
}

int thread_init(void)
{
    return pthread_key_create(&exit_key, on_thread_exit);
}

void thread_forget_parent(void)
{
    for (struct thread *thread; (thread = thread_current) != &nobody;) {
        thread_current = next_of(thread);
        thread_free(thread);
    }
}

static int thread_attach(struct thread *thread, shmheap *handle)
{
    int status = handle->read_only ? error_set(CAUSE_READ_ONLY) : handle_rejoin(handle);

    if (status == 0)
        status = error_status(actor_open(&thread->actor, &handle->heap, handle->attachment.client));
    if (status < 0)
        return status;
    /* The fast paths do not count, so a quota, a cap, a size record or debug mode does without. */
    if (!handle->recorder && !handle->debug && !handle->heap.tally &&
        thread->actor.quota_bytes == 0) {
        const struct cache *cache = &thread->actor.caches[SPACE_BLOCKS];

        thread->alloc_limit = (size_t)cache->size_max + 1;
        thread->free_limit = page_bytes(cache->space->page_limit);
    }
    thread->next_of_handle = handle->threads;
    thread->link_of_handle = &handle->threads;
    if (handle->threads)
        handle->threads->link_of_handle = &thread->next_of_handle;
    handle->threads = thread;
    atomic_store(&thread->handle, handle);
    return 0;
}

/* Mapped, not allocated, so that malloc() can be built on the library. */
static struct thread *thread_new(shmheap *handle)
{
    struct thread *thread =
        mmap(NULL, sizeof(*thread), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (thread == MAP_FAILED) {
        error_format(errno, "cannot map this thread's cache: %s", strerror(errno));
        return NULL;
    }

    int status = madvise(thread, sizeof(*thread), MADV_WIPEONFORK) < 0
                     ? errno
                     : pthread_setspecific(exit_key, &nobody);

    if (status != 0) {
        status = error_format(status, "cannot set up this thread's cache: %s", strerror(status));
    } else {
        process_lock(LOCK_ROSTER);
        status = thread_attach(thread, handle);
        process_unlock(LOCK_ROSTER);
    }
    if (status == 0)
        return thread;
    thread_free(thread);
    errno = -status;
    return NULL;
}

/* Takes this thread's state for a handle off its list, and frees that of closed handles on the way.
 */
static inline struct thread *thread_unlink(const shmheap *handle)
{
    struct thread **link = &thread_current;

    for (struct thread *thread; (thread = *link) != &nobody;) {
        shmheap *owner = atomic_load(&thread->handle);

        if (owner && owner != handle) {
            link = &thread->next_of_thread;
            continue;
        }
        *link = next_of(thread);
        if (owner)
            return thread;
        thread_free(thread);
    }
    return NULL;
}

struct thread *thread_switch(shmheap *handle)
{
    if (!handle) {
        error_null_heap();
        return NULL;
    }

    struct thread *thread = thread_unlink(handle);

    if (unlikely(!thread) && !(thread = thread_new(handle)))
        return NULL;
    thread->next_of_thread = thread_current;
    thread_current = thread;
    return thread;
}

void thread_detach_all(shmheap *handle)
{
    process_lock(LOCK_ROSTER);
    for (struct thread *thread; (thread = handle->threads);) {
        handle->threads = thread->next_of_handle;
        thread->alloc_limit = 0;
        thread->free_limit = 0;
        /* Last: its thread may free it as soon as it sees this. */
        atomic_store(&thread->handle, NULL);
    }
    process_unlock(LOCK_ROSTER);
    thread_unlink(NULL);
}
