/* What a `shmheap_channel *` points to. */
#pragma once

#include <sys/queue.h>

#include "client/thread.h"
#include "lib/channel.h"

struct shmheap_channel {
    shmheap *heap; /* NULL once that is closed */
    struct ring ring;
    unsigned wait;
    unsigned flags;

    /* Of the process whose hold, subscription and descriptors these are. Set under LOCK_ROSTER. */
    _Atomic uint64_t epoch;
    struct subscriber *subscriber;
    _Atomic int poll_fds[EVENT_COUNT]; /* -1 until asked for */

    LIST_ENTRY(shmheap_channel) link; /* under LOCK_ROSTER */
};

static inline shmheap *channel_heap(const shmheap_channel *channel)
{
    return channel ? channel->heap : NULL;
}

struct actor *channel_actor_slowly(shmheap_channel *channel);

/* The calling thread's actor, once its process holds the channel; or NULL, with the error set. */
static inline struct actor *channel_actor(shmheap_channel *channel)
{
    struct thread *thread = thread_current;

    /* While this thread has state for the heap, nobody changes the heap's epoch. */
    if (likely(channel && channel->heap && thread_is_for(thread, channel->heap) &&
               atomic_load(&channel->epoch) == channel->heap->epoch))
        return &thread->actor;
    return channel_actor_slowly(channel);
}

/* Parts its channels from a handle that is being closed. Their holds are left for its sweep. */
void channel_detach_all(shmheap *handle);
