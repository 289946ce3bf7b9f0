/* Debug mode, as the rest of the library sees it. docs/debugging.md describes it for users.
 *
 * A handle in debug mode has no fast paths, so all of this is off them. Each public call that
 * writes the heap's metadata begins with DEBUG_CALL(), and those that move a hold say so.
 */
#pragma once

#include "client/handle.h"
#include "lib/note.h"

/* The benchmarks build without it, to show what it costs when off. */
#ifndef SHMHEAP_NO_DEBUG
#define SHMHEAP_NO_DEBUG 0
#endif

static inline bool debug_is_on(const shmheap *handle)
{
    return !SHMHEAP_NO_DEBUG && unlikely(handle && handle->debug);
}

/* Puts a new handle in debug mode if SHMHEAP_DEBUG asks for that, and returns it. On failure it
 * closes the handle, and returns NULL with the error set. */
shmheap *debug_open(shmheap *handle);

/* Lists the leaks, and leaves an ordinary handle. */
void debug_close(shmheap *handle);

/* Forgets every block of a private heap that is about to be reset. */
void debug_reset(struct debug *debug);

/* Between these, the metadata can be written. Both keep errno. */
void debug_enter(struct debug *debug);
void debug_enter_exiting(struct debug *debug); /* for a thread's exit, under LOCK_ROSTER */
void debug_leave(struct debug *debug);

static inline struct debug *debug_call_begin(const shmheap *handle)
{
    if (!debug_is_on(handle))
        return NULL;
    debug_enter(handle->debug);
    return handle->debug;
}

static inline void debug_call_end(struct debug *const *debug)
{
    if (unlikely(*debug))
        debug_leave(*debug);
}

/* Lasts until the end of the scope. The handle may be NULL. */
#define DEBUG_CALL(handle)                                                                         \
    __attribute__((cleanup(debug_call_end), unused)) struct debug *const debug_call_ =             \
        debug_call_begin(handle)

/* Whole calls, in place of the ordinary ones. */
void *debug_alloc(shmheap *handle, size_t size, size_t alignment);
void *debug_realloc(shmheap *handle, void *address, size_t size);
int debug_free(shmheap *handle, const void *address);
size_t debug_usable_size(shmheap *handle, const void *address);

bool debug_injects_failure(struct debug *debug);

/* Whether this allocation is to fail, in which case the error is set. */
static inline bool debug_refuses(const shmheap *handle)
{
    return debug_is_on(handle) && debug_injects_failure(handle->debug);
}

/* Gives back the older half of the quarantine, if there is one and that might cure `cause`. */
bool debug_relieve(struct actor *actor, enum cause cause);

/* The rest is only for when debug_is_on(). */

/* Counts the client's quarantine as free, which to its own allocations it is. */
void debug_discount(struct debug *debug, struct shmheap_stats *stats);

/* The client has gained a hold other than by allocating. */
void debug_gain(struct actor *actor, const void *address, enum deed deed);

/* Comes before sharing a block. It refuses only one that is in quarantine. */
enum cause debug_share(struct actor *actor, const void *address, uint64_t length);

/* A hold that is about to pass to a channel or an arena, and comes back if that fails. */
struct loan {
    struct note *note; /* NULL if the block has none */
    const void *address;
    enum deed deed;
    bool was_private, is_last;
};

enum cause debug_lend(struct actor *actor, const void *address, enum deed deed, struct loan *loan);
void debug_settle(struct actor *actor, const struct loan *loan, bool passed);
