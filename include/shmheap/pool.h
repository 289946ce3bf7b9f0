/* Pools: recycled objects of one size. Include <shmheap.h>, not this file.
 *
 * An object that is out of its pool is an ordinary block, which can be shared, published and sent.
 * When its last hold goes, in whichever process and by whatever means, it returns to the pool.
 */
#ifndef SHMHEAP_POOL_H
#define SHMHEAP_POOL_H

#ifndef SHMHEAP_H
#error "include <shmheap.h> instead"
#endif

#define SHMHEAP_POOL_COUNT_MAX ((size_t)1 << 30) /* objects in one pool */

typedef struct shmheap_pool shmheap_pool;

/* Zero the struct and set `size` to its sizeof. A field left at zero takes its default in a new
 * pool, and accepts whatever an existing pool has. */
struct shmheap_pool_opts {
    size_t size;
    size_t object_size;    /* 0: open an existing pool only */
    size_t alignment;      /* a power of two up to 4096; default: 16 */
    size_t initial_count;  /* built and faulted in before the pool opens */
    size_t max_count;      /* default: no maximum */
    unsigned grow_percent; /* of the present count, and at least one object; default: 50 */
    unsigned low_percent;  /* grow when the free share falls to this; default: when none is free */

    /* Both run in the calling thread, and every process that opens the pool must give the same
     * ones. `construct` runs once on each new object, whose bytes are undefined, and returns 0 or
     * -errno. `reset` runs on a used object as it is handed out again; the last user may have been
     * killed at any point. */
    int (*construct)(void *context, void *object);
    void (*reset)(void *context, void *object);
    void *context;
};

/* Zero the struct and set `size` to its sizeof. */
struct shmheap_pool_stats {
    size_t size;
    size_t object_size;
    size_t count; /* the objects that it has, in or out */
    size_t free_count;
    size_t max_count; /* 0 for none */
};

/* Opens the pool with this name, making it if there is none. A NULL name makes a pool that goes
 * with its handle. ENOENT: no pool and no object_size. EEXIST: the pool has other options. */
SHMHEAP_API shmheap_pool *shmheap_pool_open(shmheap *heap, const char *name,
                                            const struct shmheap_pool_opts *opts);

/* Objects that are out stay valid. No other thread may be using the handle. */
SHMHEAP_API void shmheap_pool_close(shmheap_pool *pool);

/* Takes the name away. The pool goes with its last handle, and the objects that are out then
 * become plain blocks. */
SHMHEAP_API int shmheap_pool_remove(shmheap *heap, const char *name);

/* Takes an object, which the caller then holds. EAGAIN: the pool is at its maximum and every object
 * is out. ENOMEM: every object is out and the heap has no room for more. */
SHMHEAP_API void *shmheap_pool_get(shmheap_pool *pool);

/* Drops one hold, as shmheap_free() does, but keeps the object ready for this thread's next get.
 * EINVAL: not an object of this pool, or not out. */
SHMHEAP_API int shmheap_pool_put(shmheap_pool *pool, const void *object);

/* Counts the objects one by one; exact while nobody gets or puts. */
SHMHEAP_API int shmheap_pool_stat(shmheap_pool *pool, struct shmheap_pool_stats *stats);

#endif
