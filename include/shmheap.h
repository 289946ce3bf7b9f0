/* shmheap: a heap shared between processes, any of which may be killed at any instruction.
 *
 * A block lives while something holds it: a process, a name, a channel or an arena. Allocating
 * gives the calling process a hold, shmheap_free() drops one, and a process's holds go when it
 * closes the heap, execs or dies. Any thread may use its process's holds.
 *
 * A call that fails returns NULL, 0 (for a ref or a size) or -errno, always sets errno, and leaves
 * the cause in shmheap_last_error(). Every call is thread-safe; none is async-signal-safe.
 */
#ifndef SHMHEAP_H
#define SHMHEAP_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* noplt saves one jump per call, which shows on a path of a few nanoseconds. */
#if defined(__has_attribute)
#if __has_attribute(noplt)
#define SHMHEAP_API __attribute__((visibility("default"), noplt))
#endif
#endif
#ifndef SHMHEAP_API
#define SHMHEAP_API __attribute__((visibility("default")))
#endif

#define SHMHEAP_NAME_MAX 255                    /* bytes in a name, without its NUL */
#define SHMHEAP_ALIGNMENT_MAX ((size_t)1 << 21) /* 2 MiB */

typedef struct shmheap shmheap;

/* Stands for one block, and means the same in every process. 0 is none. */
typedef uint64_t shmheap_ref;

/* Maps the heap read-only; a user who may only read the heap gets this without asking. Such a
 * client can look up, acquire, share, list and free, each but listing by a call to the daemon.
 * Every call that would write fails with EROFS. */
#define SHMHEAP_CONNECT_READ_ONLY 1u

/* A promise that only one thread will use the connection. Debug mode checks it. */
#define SHMHEAP_CONNECT_SINGLE_THREADED 2u

/* Zero the struct and set `size` to its sizeof; a field left at zero takes its default. */
struct shmheap_connect_opts {
    size_t size;
    const char *socket_path; /* default: $SHMHEAP_SOCKET, the user's socket, the system's */
    const char *client_name; /* shown by `shmheapctl clients`; default: the program's name */
    int timeout_ms;          /* how long to wait for the daemon; default: 3000 */
    unsigned flags;          /* SHMHEAP_CONNECT_* */
};

/* Attaches to a heap of the daemon; NULL is the heap "default". After fork() the child may keep
 * using the handle: it becomes a client of its own on first use, and starts with no holds.
 * ECONNREFUSED: no daemon is listening. ENOENT: it has no such heap. */
SHMHEAP_API shmheap *shmheap_connect(const char *heap_name,
                                     const struct shmheap_connect_opts *opts);

/* Drops the holds taken through this handle and unmaps the heap. No other thread may be using it.
 * Its arenas, channels and pools must still be closed; other calls on them fail with EINVAL. */
SHMHEAP_API void shmheap_close(shmheap *heap);

/* 1 if the heap is mapped read-only, whether that was asked for or not; otherwise 0. */
SHMHEAP_API int shmheap_is_read_only(shmheap *heap);

/* Blocks are 16-byte aligned. Size 0 gives a distinct block. ENOMEM: the heap is full. */
SHMHEAP_API void *shmheap_alloc(shmheap *heap, size_t size);
SHMHEAP_API void *shmheap_calloc(shmheap *heap, size_t count, size_t size);
SHMHEAP_API void *shmheap_aligned_alloc(shmheap *heap, size_t alignment, size_t size);

/* Resizes in place where it can. On failure the block is as it was. EBUSY: the block is shared. */
SHMHEAP_API void *shmheap_realloc(shmheap *heap, void *block, size_t size);

/* Drops one hold. EINVAL: not a live block. EPERM: a live block that the caller does not hold. */
SHMHEAP_API int shmheap_free(shmheap *heap, const void *block);

/* The bytes that may be used in a block the caller holds. */
SHMHEAP_API size_t shmheap_usable_size(shmheap *heap, const void *block);

/* Returns the block's ref, to be passed on by any means. A ref is not a hold. */
SHMHEAP_API shmheap_ref shmheap_share(shmheap *heap, void *block);

/* Takes a hold on the block behind a ref. ESTALE: the block is gone. */
SHMHEAP_API void *shmheap_acquire(shmheap *heap, shmheap_ref ref);

/* Makes `name` hold the block, atomically replacing what it held. The caller keeps its own hold. */
SHMHEAP_API int shmheap_publish(shmheap *heap, const char *name, void *block, size_t length);

/* Takes a hold on the block that `name` holds. `length` may be NULL. ENOENT: no such name. */
SHMHEAP_API void *shmheap_lookup(shmheap *heap, const char *name, size_t *length);

/* Removes the name, and with it its hold. ENOENT: no such name. */
SHMHEAP_API int shmheap_unpublish(shmheap *heap, const char *name);

/* Calls `visit` for each name, in no order, until it returns other than 0; returns that value, or
 * 0. A name that exists throughout is visited exactly once. `visit` may use the heap. */
SHMHEAP_API int shmheap_list(shmheap *heap,
                             int (*visit)(void *context, const char *name, size_t length),
                             void *context);

/* As `shmheapctl stats` reports them. used_bytes + free_bytes = size_bytes. */
struct shmheap_stats {
    size_t size; /* set it to the sizeof */
    uint64_t size_bytes;
    uint64_t used_bytes;
    uint64_t used_blocks;
    uint64_t free_bytes;
    uint64_t largest_free_bytes;
    uint64_t high_water_bytes;
};

/* Counts what is in use, in time linear in that. On a quiet heap the figures are exact. */
SHMHEAP_API int shmheap_stat(shmheap *heap, struct shmheap_stats *stats);

/* Why this thread's last failed call failed. Valid until its next call into the library. */
SHMHEAP_API const char *shmheap_last_error(void);

/* The version of the library that is running, such as "0.1.0". */
SHMHEAP_API const char *shmheap_version(void);

#include <shmheap/arena.h>
#include <shmheap/array.h>
#include <shmheap/channel.h>
#include <shmheap/debug.h>
#include <shmheap/local.h>
#include <shmheap/pool.h>

#undef SHMHEAP_API

#ifdef __cplusplus
}
#endif

#endif
