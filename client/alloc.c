/* Allocating, resizing and freeing. */
#define USDT_IN_PLACE

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "client/debug/debug.h"
#include "client/reader.h"
#include "client/recorder.h"
#include "client/thread.h"
#include "lib/hold.h"
#include "lib/usdt.h"

/* So that their speed does not depend on what the linker puts before them. */
#define FAST_ENTRY __attribute__((aligned(CACHE_LINE)))

/* From this size calloc has the kernel zero a block, which leaves untouched pages unallocated. */
enum {
    PUNCH_TO_ZERO_MIN = 16 << 20
};

/* Not inlined, so that the fast paths need no stack frame. */
__attribute__((noinline)) static void *alloc_slowly(shmheap *heap, size_t size, size_t alignment)
{
    if (debug_is_on(heap))
        return debug_alloc(heap, size, alignment);

    struct actor *actor = thread_actor(heap);
    void *block = NULL;

    if (actor && error_status(block_alloc(actor, SPACE_BLOCKS, size, alignment, &block)) == 0)
        recorder_note_alloc(heap, block, size);
    return block;
}

__attribute__((always_inline)) static inline void *alloc_cached(struct thread *thread, size_t size)
{
    struct cache *cache = &thread->actor.caches[SPACE_BLOCKS];
    void *block = cache_pop(cache, SPACE_BLOCKS, cache_bin_of(cache, size));

    if (likely(block))
        USDT(alloc, cache->heap_id, block, size, 0, cache->data);
    return block;
}

/* For a thread that last used another handle, and for runs. */
__attribute__((noinline)) static void *alloc_uncached(shmheap *heap, size_t size)
{
    struct thread *thread = thread_current;
    void *block = NULL;

    if (!thread_is_for(thread, heap)) {
        /* Debug mode must lift its protection before a thread takes a seat. */
        if (debug_is_on(heap))
            return debug_alloc(heap, size, BLOCK_ALIGNMENT);
        if (!(thread = thread_switch(heap)))
            return NULL;
    }
    if (size < thread->alloc_limit)
        block = alloc_cached(thread, size);
    else if (size < thread->free_limit)
        block = block_alloc_spare(&thread->actor.caches[SPACE_BLOCKS], size);
    return block ? block : alloc_slowly(heap, size, BLOCK_ALIGNMENT);
}

__attribute__((always_inline)) static inline void *alloc(shmheap *heap, size_t size)
{
    struct thread *thread = thread_current;

    if (likely(thread_is_for(thread, heap) && size < thread->alloc_limit)) {
        void *block = alloc_cached(thread, size);

        if (likely(block))
            return block;
    }
    return alloc_uncached(heap, size);
}

FAST_ENTRY void *shmheap_alloc(shmheap *heap, size_t size)
{
    return alloc(heap, size);
}

void *shmheap_aligned_alloc(shmheap *heap, size_t alignment, size_t size)
{
    return alloc_slowly(heap, size, alignment);
}

static void zero(char *block, size_t size)
{
    if (size >= PUNCH_TO_ZERO_MIN) {
        size_t whole = size - size % (size_t)sysconf(_SC_PAGESIZE);
        int saved = errno;

        /* An emulator may report success and do nothing. */
        *block = 1;
        if (madvise(block, whole, MADV_REMOVE) == 0 && *block == 0) {
            block += whole;
            size -= whole;
        }
        errno = saved;
    }
    memset(block, 0, size);
}

void *shmheap_calloc(shmheap *heap, size_t count, size_t size)
{
    size_t total;

    if (__builtin_mul_overflow(count, size, &total))
        return error_pointer(CAUSE_SIZE_OVERFLOW, NULL);

    void *block = alloc(heap, total);

    if (block)
        zero(block, total);
    return block;
}

static enum cause find(const struct actor *actor, const void *address, struct block *block)
{
    return block_find_address(&actor->heap->spaces[SPACE_BLOCKS], address, block);
}

static enum cause find_held(const struct actor *actor, const void *address, struct block *block)
{
    enum cause cause = find(actor, address, block);

    return cause ? cause : hold_verify(actor, block);
}

__attribute__((noinline)) static int free_slowly(shmheap *heap, const void *address)
{
    struct block block;

    if (!address)
        return 0;
    if (handle_is_reader(heap))
        return reader_free(heap, address);
    if (debug_is_on(heap))
        return debug_free(heap, address);

    struct actor *actor = thread_actor(heap);

    if (!actor)
        return -errno;

    enum cause cause = find(actor, address, &block);

    recorder_note_drop(heap, address);
    return error_status(cause ? cause : hold_drop(actor, &block));
}

/* Works the arguments out again, so that the fast path need not keep two registers for them. */
__attribute__((noinline)) static int free_at(struct thread *thread, uint64_t offset)
{
    struct cache *cache = &thread->actor.caches[SPACE_BLOCKS];

    if (block_free_run(cache, offset))
        return 0;
    return free_slowly(hint_load(&thread->handle), cache->data + offset);
}

__attribute__((always_inline)) static inline int free_slot(struct thread *thread,
                                                           const struct size_class *size_class,
                                                           struct bin *own, size_t slab,
                                                           size_t offset)
{
    struct cache *cache = &thread->actor.caches[SPACE_BLOCKS];
    struct free_slot slot = {offset, NULL};

    if (unlikely(!cache_holds(cache, size_class, slab, &slot)))
        return free_at(thread, offset);
    USDT(free, cache->heap_id, offset);
    return cache_put(cache, own, slot);
}

FAST_ENTRY int shmheap_free(shmheap *heap, const void *block)
{
    struct thread *thread = thread_current;
    struct cache *cache = &thread->actor.caches[SPACE_BLOCKS];
    size_t offset = (uintptr_t)block - (uintptr_t)cache->data;
    struct bin *own;

    if (unlikely(!thread_is_for(thread, heap) || offset >= thread->free_limit))
        return free_slowly(heap, block);

    size_t slab = cache_slab_of(cache, offset);
    /* Relaxed: while we hold a block, its slab's class stays as it is. */
    uint64_t word = hint_load(&cache->pages[slab]);

    if (cache_owns(cache, word, &own))
        return free_slot(thread, &own->size_class, own, slab, offset);
    if (page_is_slab(word))
        return free_slot(thread, &cache->bins[slab_word_class(word)].size_class, NULL, slab,
                         offset);
    return free_at(thread, offset);
}

size_t shmheap_usable_size(shmheap *heap, const void *block)
{
    if (handle_is_reader(heap))
        return reader_usable_size(heap, block);
    if (debug_is_on(heap))
        return debug_usable_size(heap, block);

    struct actor *actor = thread_actor(heap);
    struct block found;

    return actor && error_status(find_held(actor, block, &found)) == 0 ? (size_t)found.size : 0;
}

/* To a tracer, a block that is resized in place is freed and allocated again. */
static void *note_resized(shmheap *heap, const struct block *old, size_t size)
{
    struct block now = *old;

    if (!old->slot)
        block_find(old->space, old->offset, &now);
    USDT(free, heap->heap.id, old->offset);
    USDT(alloc, heap->heap.id, block_address(old), size, now.size, old->space->data);
    recorder_note_alloc(heap, block_address(old), size);
    return block_address(old);
}

void *shmheap_realloc(shmheap *heap, void *block, size_t size)
{
    if (!block)
        return alloc(heap, size);
    if (debug_is_on(heap))
        return debug_realloc(heap, block, size);

    struct actor *actor = thread_actor(heap);
    struct block old;

    if (!actor || error_status(find_held(actor, block, &old)) < 0)
        return NULL;
    if (!block_is_private_to(&old, actor))
        return error_pointer(CAUSE_SHARED, NULL);
    if (block_resize(actor, &old, size))
        return note_resized(heap, &old, size);

    void *moved;
    enum cause cause = block_alloc(actor, SPACE_BLOCKS, size, BLOCK_ALIGNMENT, &moved);

    /* Shrinking cannot fail: the block is large enough as it is. */
    if (cause)
        return size <= old.size ? block : error_pointer(cause, NULL);
    memcpy(moved, block, min64(size, old.size));
    recorder_note_drop(heap, block);
    recorder_note_alloc(heap, moved, size);
    hold_drop(actor, &old);
    return moved;
}
