#include "client/pool.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "client/debug/debug.h"
#include "client/options.h"
#include "client/process.h"
#include "client/thread.h"
#include "lib/pool_cache.h"

_Static_assert(SHMHEAP_POOL_COUNT_MAX == POOL_COUNT_MAX, "the public limit is the format's");

/* A thread's cache, on the list of its pool. */
struct seat_cache {
    struct seat_cache *next;
    struct pool_cache cache;
};

struct shmheap_pool {
    shmheap *heap;              /* NULL once the heap is closed */
    shmheap *fast_heap;         /* the same, but NULL in debug mode too */
    struct pool_cache **caches; /* by seat; wiped in a forked child */
    size_t caches_bytes;
    size_t cache_bytes;
    struct pool pool;

    /* Under LOCK_ROSTER. */
    uint64_t epoch; /* of the process that holds the pool, and whose caches are on the list */
    struct seat_cache *cache_list;
    shmheap_pool *next;
};

static shmheap *pool_heap(const shmheap_pool *pool)
{
    return pool ? pool->heap : NULL;
}

static void *map_private(size_t bytes)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    return memory != MAP_FAILED ? memory : NULL;
}

static void prefault(void *address, uint64_t bytes)
{
    uintptr_t page = (uintptr_t)sysconf(_SC_PAGESIZE);
    char *begin = (char *)address - (uintptr_t)address % page;
    char *end = (char *)address + bytes;
    int saved = errno;

    /* Before Linux 5.14, reading does the same more slowly. */
    if (madvise(begin, (size_t)(end - begin), MADV_POPULATE_WRITE) < 0 && errno == EINVAL)
        for (; begin < end; begin += page)
            (void)*(volatile char *)begin;
    errno = saved;
}

static void free_caches(shmheap_pool *pool)
{
    for (struct seat_cache *entry; (entry = pool->cache_list);) {
        pool->cache_list = entry->next;
        munmap(entry, pool->cache_bytes);
    }
}

/* Gives a forked child a hold of its own, if it has none yet. Under LOCK_ROSTER. */
static int rejoin(shmheap_pool *pool, struct actor *actor)
{
    void *address;

    if (pool->epoch == process_epoch())
        return 0;

    enum cause cause = hold_acquire(actor, pool->pool.ref, OBJECT_POOL, &address);

    if (cause == CAUSE_STALE_REF)
        return error_format(ESTALE, "the pool that this process inherited is gone; open it again");
    if (cause)
        return error_set(cause);
    free_caches(pool);
    pool->pool.header = address;
    hint_store(&pool->pool.warm_chunks, 0);
    pool->epoch = process_epoch();
    return 0;
}

static void add_cache(shmheap_pool *pool, struct actor *actor)
{
    struct seat_cache *entry = map_private(pool->cache_bytes);

    if (!entry) {
        error_format(errno, "cannot map this thread's cache for the pool: %s", strerror(errno));
        return;
    }
    pool_cache_init(&entry->cache, actor, &pool->pool);
    entry->next = pool->cache_list;
    pool->cache_list = entry;
    pool->caches[actor->seat_index] = &entry->cache;
}

/* The calling thread's actor and cache, or NULL with the error set. */
static inline struct pool_cache *enter(shmheap_pool *pool, struct actor **actor)
{
    if (unlikely(!pool || !pool->heap)) {
        error_format(EINVAL, pool ? "the pool's heap has been closed"
                                  : "the pool is NULL; check the result of shmheap_pool_open()");
        return NULL;
    }
    if (!(*actor = thread_actor(pool->heap)))
        return NULL;
    if (unlikely(!pool->caches[(*actor)->seat_index])) {
        process_lock(LOCK_ROSTER);
        if (rejoin(pool, *actor) == 0)
            add_cache(pool, *actor);
        process_unlock(LOCK_ROSTER);
    }
    return pool->caches[(*actor)->seat_index];
}

static int report(enum cause cause, int refusal)
{
    int number = refusal < 0 && refusal > -4096 ? -refusal : ECANCELED;

    if (cause == CAUSE_POOL_CONSTRUCT)
        return error_format(number, "%s: %s", cause_text(cause), strerror(number));
    return error_status(cause);
}

static int report_conflict(const struct pool_settings *has)
{
    return error_format(EEXIST,
                        "the pool exists with other options; give these or remove it: object_size "
                        "%" PRIu64 ", alignment %u, initial_count %u, max_count %u, grow_percent "
                        "%u, low_percent %u, %s construct, %s reset",
                        has->object_size, has->alignment, has->initial_count, has->max_count,
                        has->grow_percent, has->low_percent,
                        has->hooks & POOL_CONSTRUCTS ? "a" : "no",
                        has->hooks & POOL_RESETS ? "a" : "no");
}

/* What does not fit stays out of range, for pool_open() to refuse. */
static uint32_t saturate(size_t number)
{
    return (uint32_t)min64(number, UINT32_MAX);
}

static int attach(shmheap_pool *pool, struct actor *actor, const char *name,
                  const struct shmheap_pool_opts *opts)
{
    struct pool_hooks hooks = {opts->construct, opts->reset, opts->context, prefault};
    struct pool_settings wanted = {
        .object_size = opts->object_size,
        .alignment = saturate(opts->alignment),
        .initial_count = saturate(opts->initial_count),
        .max_count = saturate(opts->max_count),
        .grow_percent = opts->grow_percent,
        .low_percent = opts->low_percent,
    };
    struct key key;
    int refusal = 0;
    enum cause cause = name ? key_init(&key, actor->heap, NAMES_POOLS, name) : CAUSE_NONE;

    if (cause)
        return error_set(cause);
    do
        cause = pool_open(actor, name ? &key : NULL, &wanted, &hooks, &pool->pool, &refusal);
    while (cause && debug_relieve(actor, cause));
    if (cause == CAUSE_NO_NAME)
        return error_format(ENOENT, "no pool has this name; give an object_size to make one");
    return cause == CAUSE_POOL_CONFLICT ? report_conflict(&pool->pool.settings)
                                        : report(cause, refusal);
}

static void pool_free(shmheap_pool *pool)
{
    int saved = errno;

    free_caches(pool);
    if (pool->caches)
        munmap(pool->caches, pool->caches_bytes);
    free(pool);
    errno = saved;
}

static shmheap_pool *pool_new(shmheap *heap)
{
    shmheap_pool *pool = calloc(1, sizeof(*pool));

    if (pool) {
        pool->heap = heap;
        pool->fast_heap = heap->debug ? NULL : heap;
        pool->epoch = process_epoch();
        pool->caches_bytes = heap->heap.shape.seats * sizeof(struct pool_cache *);
        pool->caches = map_private(pool->caches_bytes);
        if (pool->caches && madvise(pool->caches, pool->caches_bytes, MADV_WIPEONFORK) == 0)
            return pool;
        pool_free(pool);
    }
    error_format(ENOMEM, "cannot allocate a pool's handle: the process is out of memory");
    return NULL;
}

shmheap_pool *shmheap_pool_open(shmheap *heap, const char *name,
                                const struct shmheap_pool_opts *opts)
{
    DEBUG_CALL(heap);
    struct actor *actor = thread_actor(heap);
    struct shmheap_pool_opts ours;
    shmheap_pool *pool;

    if (!actor || options_read(&ours, sizeof(ours), opts) < 0 || !(pool = pool_new(heap)))
        return NULL;
    if (attach(pool, actor, name, &ours) < 0) {
        pool_free(pool);
        return NULL;
    }
    pool->cache_bytes = offsetof(struct seat_cache, cache) + (size_t)pool_cache_bytes(&pool->pool);
    process_lock(LOCK_ROSTER);
    pool->next = heap->pools;
    heap->pools = pool;
    process_unlock(LOCK_ROSTER);

    /* Now, so that this thread's first get is like any other. */
    if (enter(pool, &actor))
        return pool;
    shmheap_pool_close(pool);
    return NULL;
}

void shmheap_pool_close(shmheap_pool *pool)
{
    DEBUG_CALL(pool_heap(pool));
    int saved = errno;

    if (!pool)
        return;
    if (pool->heap) {
        shmheap_pool **link = &pool->heap->pools;

        process_lock(LOCK_ROSTER);
        while (*link != pool)
            link = &(*link)->next;
        *link = pool->next;
        process_unlock(LOCK_ROSTER);
    }
    if (pool->heap && pool->epoch == process_epoch()) {
        /* With no seat to act from, the hold stays until the heap is closed. */
        struct actor *actor = thread_actor(pool->heap);

        for (struct seat_cache *entry = pool->cache_list; entry; entry = entry->next)
            pool_cache_flush(&entry->cache);
        if (actor)
            hold_release(actor, pool->pool.ref);
    }
    pool_free(pool);
    errno = saved;
}

void pools_leave_seat(shmheap *heap, const struct actor *actor)
{
    for (shmheap_pool *pool = heap->pools; pool; pool = pool->next)
        if (pool->caches[actor->seat_index])
            pool_cache_flush(pool->caches[actor->seat_index]);
}

void pools_forget_parent(shmheap *heap)
{
    for (shmheap_pool *pool = heap->pools; pool; pool = pool->next)
        madvise(pool->caches, pool->caches_bytes, MADV_DONTNEED);
}

void pools_detach(shmheap *heap)
{
    process_lock(LOCK_ROSTER);
    for (shmheap_pool *pool; (pool = heap->pools);) {
        heap->pools = pool->next;
        pool->heap = pool->fast_heap = NULL;
        free_caches(pool);
    }
    process_unlock(LOCK_ROSTER);
}

int shmheap_pool_remove(shmheap *heap, const char *name)
{
    DEBUG_CALL(heap);
    struct actor *actor = thread_actor(heap);
    struct key key;

    if (!actor)
        return -errno;

    enum cause cause = key_init(&key, actor->heap, NAMES_POOLS, name);

    return error_status(cause ? cause : name_unpublish(actor, &key));
}

/* The calling thread's cache if it is at hand, or NULL. */
static inline struct pool_cache *cache_at_hand(const shmheap_pool *pool)
{
    const struct thread *thread = thread_current;

    if (unlikely(!pool || !pool->fast_heap || !thread_is_for(thread, pool->fast_heap)))
        return NULL;
    return pool->caches[thread->actor.seat_index];
}

/* None of these three is inlined, so that the fast paths need no stack frame. */
__attribute__((noinline)) static void *get_slowly(shmheap_pool *pool)
{
    DEBUG_CALL(pool_heap(pool));
    struct actor *actor;
    struct pool_cache *cache = enter(pool, &actor);
    void *object;
    int refusal = 0;

    if (!cache || debug_refuses(pool->heap))
        return NULL;

    enum cause cause;

    do
        cause = pool_get(actor, cache, &object, &refusal);
    while (cause && debug_relieve(actor, cause));
    return likely(!cause) || report(cause, refusal) == 0 ? object : NULL;
}

__attribute__((noinline)) static void *reset(const struct pool_hooks *hooks, void *object)
{
    hooks->reset(hooks->context, object);
    return object;
}

__attribute__((noinline)) static int put_slowly(shmheap_pool *pool, const void *object)
{
    DEBUG_CALL(pool_heap(pool));
    struct actor *actor;

    if (!object)
        return 0;

    struct pool_cache *cache = enter(pool, &actor);

    return cache ? error_status(pool_put(actor, cache, object)) : -errno;
}

void *shmheap_pool_get(shmheap_pool *pool)
{
    struct pool_cache *cache = cache_at_hand(pool);
    void *object = likely(cache) ? pool_pop(cache) : NULL;

    if (unlikely(!object))
        return get_slowly(pool);
    return pool->pool.hooks.reset ? reset(&pool->pool.hooks, object) : object;
}

int shmheap_pool_put(shmheap_pool *pool, const void *object)
{
    struct pool_cache *cache = cache_at_hand(pool);

    return likely(cache && pool_push(cache, object)) ? 0 : put_slowly(pool, object);
}

int shmheap_pool_stat(shmheap_pool *pool, struct shmheap_pool_stats *stats)
{
    DEBUG_CALL(pool_heap(pool));
    struct actor *actor;
    struct pool_census census;

    if (!enter(pool, &actor))
        return -errno;
    pool_take_census(&pool->pool, &census);

    struct shmheap_pool_stats ours = {
        .object_size = (size_t)pool->pool.settings.object_size,
        .count = census.count,
        .free_count = census.free,
        .max_count = pool->pool.settings.max_count,
    };

    return options_write_stats(stats, &ours, sizeof(ours));
}
