/* Heaps with no daemon: in a buffer of the caller's, or private to the process. Their handles work
 * with every other call, and from any thread. Include <shmheap.h>, not this file. */
#ifndef SHMHEAP_LOCAL_H
#define SHMHEAP_LOCAL_H

#ifndef SHMHEAP_H
#error "include <shmheap.h> instead"
#endif

#define SHMHEAP_BUFFER_MIN ((size_t)128 << 10)

struct shmheap_local_opts {
    size_t size;
    size_t min_alignment; /* of every block: a power of two up to 4096; default and least: 16 */
    size_t max_blocks;    /* past this many, allocating fails with ENOMEM; default: no cap */
};

/* Makes a heap with `size` bytes of room for blocks, which goes when it is closed. A forked child
 * gets a copy of it, holds included. */
SHMHEAP_API shmheap *shmheap_private(size_t size, const struct shmheap_local_opts *opts);

/* Makes an empty heap in a range of memory, wherever that lies and whatever it holds. All of the
 * heap's state is in the range, and shmheap_close() leaves it there. */
SHMHEAP_API shmheap *shmheap_format(void *memory, size_t bytes,
                                    const struct shmheap_local_opts *opts);

/* Takes up a heap that shmheap_format() made, or a copy of all its bytes at any address. The caller
 * gets the holds on blocks that its last user had, even one that was killed. Only one process may
 * use the memory at a time. EINVAL: no heap is there. EUCLEAN: it is damaged or cut short. */
SHMHEAP_API shmheap *shmheap_attach(void *memory, size_t bytes);

/* Frees every block, name, arena, channel and pool. No other thread may be using the heap. EBUSY:
 * an arena, channel or pool is open. ENOTSUP, here and below: the heap is a daemon's. */
SHMHEAP_API int shmheap_reset(shmheap *heap);

/* Audits every state word. EUCLEAN: the last error says what is damaged, and where. */
SHMHEAP_API int shmheap_check(shmheap *heap);

#endif
