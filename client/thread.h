/* One thread's use of one handle. It is made on first use and goes when the thread exits. */
#pragma once

#include "client/error.h"
#include "client/handle.h"
#include "lib/actor.h"

/* The kernel wipes this in a forked child, which sends every call down the slow path. */
struct thread {
    _Atomic(shmheap *) handle; /* NULL once the handle is closed */
    /* The fast paths serve sizes and offsets below these. Zero turns them off. */
    size_t alloc_limit;
    uint64_t free_limit;
    struct thread *next_of_thread; /* most recently used first */
    struct thread *next_of_handle; /* these two under LOCK_ROSTER */
    struct thread **link_of_handle;
    struct actor actor;
};

/* The one that this thread used last. Never NULL. */
extern __attribute__((tls_model("initial-exec"),
                      visibility("hidden"))) _Thread_local struct thread *thread_current;

/* 0 or an errno. */
int thread_init(void);

struct thread *thread_switch(shmheap *handle);

static inline bool thread_is_for(const struct thread *thread, const shmheap *handle)
{
    /* Relaxed: others write it only to close that handle, which we must not be using then. */
    return hint_load(&thread->handle) == handle;
}

/* The calling thread's actor in a heap; NULL, with the error set, if there can be none. */
static inline struct actor *thread_actor(shmheap *handle)
{
    struct thread *thread = thread_current;

    if (unlikely(!handle || !thread_is_for(thread, handle)))
        thread = thread_switch(handle);
    return thread ? &thread->actor : NULL;
}

/* Parts every thread from a handle that is being closed. Their seats are left for its sweep. */
void thread_detach_all(shmheap *handle);

/* In a forked child: drops the state inherited from the thread that forked. */
void thread_forget_parent(void);
