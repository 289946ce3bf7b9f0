/* LD_PRELOAD this to put a program's malloc on the default shmheap. It exists to test shmheap with
 * programs written by others.
 *
 * A pointer is one of three kinds, told apart by its address:
 *
 *   ours       in the heap
 *   inherited  allocated by an ancestor, and now in a private copy: see inherit.c
 *   glibc's    allocated before we connected, aligned beyond the heap's limit, or asked for by libc
 *
 * libc's own blocks stay with glibc because fork() resets stream locks and thread data in the child
 * before any handler can unshare them. That also keeps libshmheap from recursing into itself.
 */
#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <shmheap.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/preload/inherit.h"

#define CALLER __builtin_return_address(0)

enum {
    EXIT_NO_HEAP = 125
};

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void *__libc_realloc(void *block, size_t size);
void __libc_free(void *block);

/* Written only while the process has one thread: at load, and in a new child. */
static shmheap *heap;
static struct region ours, libc;

/* Falling back on glibc would let a test pass without having tested anything. */
__attribute__((noreturn)) static void give_up(const char *why)
{
    dprintf(STDERR_FILENO, "shmheap-malloc: %s\n", why);
    _exit(EXIT_NO_HEAP);
}

__attribute__((noreturn, cold)) static void misuse(void)
{
    dprintf(STDERR_FILENO, "shmheap-malloc: %s\n", shmheap_last_error());
    abort();
}

static void attach(void)
{
    shmheap *connected = shmheap_connect(NULL, NULL);
    void *probe = connected ? shmheap_alloc(connected, 1) : NULL;

    if (!probe)
        give_up(shmheap_last_error());
    if (!region_init(&ours, probe))
        give_up("cannot find the heap in /proc/self/maps");
    shmheap_free(connected, probe);
    heap = connected;
}

static void before_fork(void)
{
    inherit_prepare(&ours);
}

static void after_fork_in_parent(void)
{
    inherit_in_parent(&ours);
}

/* The parent's handle is abandoned, not closed: closing would unmap the inherited blocks. */
static void after_fork_in_child(void)
{
    heap = NULL;
    if (!inherit_in_child(&ours))
        give_up("cannot give the forked child a copy of its parent's blocks");
    ours.length = 0;
    attach();
}

__attribute__((constructor)) static void start(void)
{
    struct dl_find_object object;

    if (_dl_find_object(__libc_malloc, &object) != 0)
        give_up("cannot find glibc");
    libc.start = object.dlfo_map_start;
    libc.length = (char *)object.dlfo_map_end - libc.start;
    attach();
    /* After attach(), so that in a child libshmheap's own handler has run before ours connects. */
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

static inline bool serves(const void *caller)
{
    return heap && !region_contains(&libc, caller);
}

/* Records a new block's size for a future child. If the page's entry is the request rounded up,
 * that is a size class and hence this block's; otherwise, or given size 0, ask the heap.
 * Relaxed: see inherit_prepare(). */
static inline void *noted(void *block, size_t size)
{
    if (!block)
        return NULL;

    _Atomic uint32_t *grains = region_grains(&ours, block);
    if (size == 0 || atomic_load_explicit(grains, memory_order_relaxed) !=
                         (size + REGION_GRAIN - 1) / REGION_GRAIN)
        atomic_store_explicit(grains, shmheap_usable_size(heap, block) / REGION_GRAIN,
                              memory_order_relaxed);
    return block;
}

static inline void *allocate(size_t size, const void *caller)
{
    return serves(caller) ? noted(shmheap_alloc(heap, size), size) : __libc_malloc(size);
}

void *malloc(size_t size)
{
    return allocate(size, CALLER);
}

void *calloc(size_t nmemb, size_t size)
{
    if (!serves(CALLER))
        return __libc_calloc(nmemb, size);
    return noted(shmheap_calloc(heap, nmemb, size), nmemb * size);
}

void free(void *ptr)
{
    if (region_contains(&ours, ptr)) {
        if (shmheap_free(heap, ptr) < 0)
            misuse();
    } else if (ptr && inherited_size(ptr) == 0) {
        __libc_free(ptr);
    }
}

void *realloc(void *ptr, size_t size)
{
    if (!ptr)
        return allocate(size, CALLER);
    if (size == 0) {
        free(ptr);
        return NULL;
    }
    if (region_contains(&ours, ptr))
        return noted(shmheap_realloc(heap, ptr, size), 0);

    size_t old_size = inherited_size(ptr);
    if (old_size == 0)
        return __libc_realloc(ptr, size);

    void *moved = allocate(size, CALLER);
    return moved ? memcpy(moved, ptr, size < old_size ? size : old_size) : NULL;
}

static bool is_power_of_two(size_t value)
{
    return value != 0 && (value & (value - 1)) == 0;
}

void *memalign(size_t alignment, size_t size)
{
    if (!heap || !is_power_of_two(alignment) || alignment > SHMHEAP_ALIGNMENT_MAX)
        return __libc_memalign(alignment, size);
    return noted(shmheap_aligned_alloc(heap, alignment, size), 0);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    return memalign(alignment, size);
}

int posix_memalign(void **memptr, size_t alignment, size_t size)
{
    if (!is_power_of_two(alignment) || alignment < sizeof(void *))
        return EINVAL;

    void *ptr = memalign(alignment, size);
    if (!ptr)
        return ENOMEM;
    *memptr = ptr;
    return 0;
}

size_t malloc_usable_size(void *ptr)
{
    if (region_contains(&ours, ptr))
        return shmheap_usable_size(heap, ptr);

    size_t size = inherited_size(ptr);
    if (size > 0)
        return size;

    size_t (*libc_usable_size)(void *) = dlsym(RTLD_NEXT, "malloc_usable_size");
    return libc_usable_size(ptr);
}
