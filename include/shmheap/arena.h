/* Arenas: groups that hold their blocks, for linked structures and for scratch memory.
 * Include <shmheap.h>, not this file. */
#ifndef SHMHEAP_ARENA_H
#define SHMHEAP_ARENA_H

#ifndef SHMHEAP_H
#error "include <shmheap.h> instead"
#endif

typedef struct shmheap_arena shmheap_arena;

/* A place in a heap, the same in every process and after a restore. 0 stands for NULL. */
typedef uint64_t shmheap_offset;

#define SHMHEAP_ARENA_EXISTING 1U /* fail with ENOENT instead of making the arena */

struct shmheap_arena_opts {
    size_t size;
    uint64_t flags; /* SHMHEAP_ARENA_* */
};

/* Opens the arena called `name`, making it if there is none. It outlives every client, and any
 * thread of any writer may use it.
 *
 * With a NULL name, makes an arena that goes when it is closed or its process ends. Only one thread
 * at a time may use that one, and a forked child may only close it. */
SHMHEAP_API shmheap_arena *shmheap_arena_open(shmheap *heap, const char *name,
                                              const struct shmheap_arena_opts *opts);

/* Frees the handle. No other thread may be using it. */
SHMHEAP_API void shmheap_arena_close(shmheap_arena *arena);

/* Takes the name away. The arena and its blocks go when nobody has it open. */
SHMHEAP_API int shmheap_arena_remove(shmheap *heap, const char *name);

/* Allocates a block that the arena holds, and the caller does not. */
SHMHEAP_API void *shmheap_arena_alloc(shmheap_arena *arena, size_t size);
SHMHEAP_API void *shmheap_arena_aligned_alloc(shmheap_arena *arena, size_t alignment, size_t size);

/* EPERM: a live block that is not this arena's. */
SHMHEAP_API int shmheap_arena_free(shmheap_arena *arena, const void *block);

/* Frees every block and clears the root, at one instant. */
SHMHEAP_API int shmheap_arena_reset(shmheap_arena *arena);

/* The block that the root points to. With none, returns NULL and sets errno to ENOENT. */
SHMHEAP_API void *shmheap_arena_root(shmheap_arena *arena);

/* If `slot` points to `expected`, points it to `block`; otherwise fails with EAGAIN. A NULL slot is
 * the root. `block` is NULL, the arena's, or the caller's and unshared; in the last case it passes
 * to the arena, and a kill leaves both things done or neither. `expected` stays in the arena.
 *
 * A slot that several writers use may be changed only by this call and the next. */
SHMHEAP_API int shmheap_arena_link(shmheap_arena *arena, shmheap_offset *slot, const void *expected,
                                   void *block);

/* The reverse: if `slot` points to `block`, points it to `replacement` and makes `block` the
 * caller's, to be freed with shmheap_free(). `replacement` is treated like a block being linked. */
SHMHEAP_API int shmheap_arena_unlink(shmheap_arena *arena, shmheap_offset *slot, void *block,
                                     void *replacement);

/* What offsets count from in this process. It stays the same until the heap is closed. */
SHMHEAP_API void *shmheap_base(shmheap *heap);

static inline shmheap_offset shmheap_to_offset(const void *base, const void *pointer)
{
    return pointer ? (shmheap_offset)((uintptr_t)pointer - (uintptr_t)base) : 0;
}

static inline void *shmheap_to_pointer(const void *base, shmheap_offset offset)
{
    return offset ? (void *)((uintptr_t)base + (uintptr_t)offset) : NULL;
}

/* Reads a slot that others may be changing. The block is seen as it was when linked, or later. */
static inline void *shmheap_follow(const void *base, const shmheap_offset *slot)
{
    return shmheap_to_pointer(base, __atomic_load_n(slot, __ATOMIC_ACQUIRE));
}

#endif
