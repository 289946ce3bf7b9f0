/* The allocator that this worker was built for. Whichever it is, allocating and freeing are each
 * one call through the GOT into its shared library. */
#pragma once

#include <stddef.h>

#include "tests/bench/process.h"

#if defined(ALLOCATOR_SHMHEAP)

#include <shmheap.h>

typedef shmheap allocator;

static inline allocator *allocator_open(void)
{
    allocator *heap = shmheap_connect(NULL, NULL);

    if (!heap)
        fail("%s", shmheap_last_error());
    return heap;
}

#define allocator_alloc shmheap_alloc
#define allocator_free shmheap_free
#define allocator_usable_size shmheap_usable_size

#elif defined(ALLOCATOR_BOOST)

#include "tests/bench/worker/boost_heap.h"

typedef struct boost_heap allocator;

static inline allocator *allocator_open(void)
{
    size_t size = (size_t)2 << 30;

    return boost_heap_new(process_sparse_memory(size), size);
}

#define allocator_alloc boost_heap_alloc
#define allocator_free boost_heap_free
#define allocator_usable_size boost_heap_usable_size

#else /* malloc, from the library whose name contains ALLOCATOR_MALLOC */

#include <dlfcn.h>
#include <malloc.h>
#include <string.h>

typedef void allocator;

/* Link order or a preload could put another malloc under this one's name. */
static inline allocator *allocator_open(void)
{
    Dl_info origin;

    if (!dladdr(dlsym(RTLD_DEFAULT, "malloc"), &origin) ||
        !strstr(origin.dli_fname, ALLOCATOR_MALLOC))
        fail("malloc does not come from %s; is LD_PRELOAD set?", ALLOCATOR_MALLOC);
    return NULL;
}

#define allocator_alloc(heap, size) ((void)(heap), malloc(size))
#define allocator_free(heap, block) ((void)(heap), free(block))
#define allocator_usable_size(heap, block) ((void)(heap), malloc_usable_size(block))

#endif

static inline void *block_require(void *block)
{
    if (!block)
        fail("the allocator ran out of memory");
    return block;
}

/* Writes to a new block, as any user would, so that poor placement costs something. */
static inline void *block_touch(void *block)
{
    *(volatile char *)block_require(block) = 1;
    return block;
}
