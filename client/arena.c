/* The public calls of arenas. */
#include "client/arena.h"

#include <errno.h>
#include <stdlib.h>

#include "client/debug/debug.h"
#include "client/options.h"
#include "client/process.h"
#include "client/thread.h"
#include "lib/arena_link.h"

struct shmheap_arena {
    shmheap *heap;          /* NULL once the heap is closed */
    _Atomic uint64_t epoch; /* of the process that holds the arena */
    struct arena_view view;
    LIST_ENTRY(shmheap_arena) link; /* under LOCK_ROSTER */
};

static shmheap *arena_heap(const shmheap_arena *arena)
{
    return arena ? arena->heap : NULL;
}

static enum cause open_view(struct actor *actor, const char *name, bool create,
                            struct arena_view *view)
{
    struct key key;
    enum cause cause = name ? key_init(&key, actor->heap, NAMES_ARENAS, name) : CAUSE_NONE;

    return cause ? cause : arena_open(actor, name ? &key : NULL, create, view);
}

shmheap_arena *shmheap_arena_open(shmheap *heap, const char *name,
                                  const struct shmheap_arena_opts *opts)
{
    DEBUG_CALL(heap);
    struct actor *actor = thread_actor(heap);
    struct shmheap_arena_opts ours;

    if (!actor || options_read(&ours, sizeof(ours), opts) < 0)
        return NULL;
    if (ours.flags & ~(uint64_t)(name ? SHMHEAP_ARENA_EXISTING : 0)) {
        error_format(EINVAL, "the options have a flag that is unknown, or that needs a name");
        return NULL;
    }

    shmheap_arena *arena = malloc(sizeof(*arena));

    if (!arena) {
        error_out_of_memory();
        return NULL;
    }

    enum cause cause = open_view(actor, name, !(ours.flags & SHMHEAP_ARENA_EXISTING), &arena->view);

    if (cause) {
        free(arena);
        return error_pointer(cause, NULL);
    }
    arena->heap = heap;
    atomic_init(&arena->epoch, heap->epoch);
    process_lock(LOCK_ROSTER);
    LIST_INSERT_HEAD(&heap->arenas, arena, link);
    process_unlock(LOCK_ROSTER);
    return arena;
}

/* A forked child starts with no holds, so it takes its own on first use. */
static enum cause inherit(struct actor *actor, shmheap_arena *arena)
{
    uint64_t parent = atomic_load(&arena->epoch);
    void *address;

    if (arena->view.solo)
        return CAUSE_ARENA_INHERITED;

    enum cause cause = hold_acquire(actor, arena->view.ref, OBJECT_ARENA, &address);

    if (cause)
        return cause == CAUSE_STALE_REF ? CAUSE_NO_ARENA : cause;
    /* Another of its threads may have got there first. */
    if (parent == arena->heap->epoch || !cas64(&arena->epoch, parent, arena->heap->epoch))
        hold_release(actor, arena->view.ref);
    return CAUSE_NONE;
}

/* The calling thread's actor, with the arena held; NULL, with the error set, if that fails. */
static struct actor *arena_actor(shmheap_arena *arena)
{
    if (!arena || !arena->heap) {
        error_format(EINVAL, arena ? "the arena's heap has been closed"
                                   : "the arena is NULL; check the result of shmheap_arena_open()");
        return NULL;
    }

    struct actor *actor = thread_actor(arena->heap);

    if (likely(!actor || atomic_load(&arena->epoch) == arena->heap->epoch))
        return actor;
    return error_pointer(inherit(actor, arena), actor);
}

void shmheap_arena_close(shmheap_arena *arena)
{
    int saved = errno;

    if (arena && arena->heap) {
        DEBUG_CALL(arena->heap);
        struct actor *actor =
            atomic_load(&arena->epoch) == process_epoch() ? thread_actor(arena->heap) : NULL;

        /* With no seat for this thread, the hold lasts until the heap is closed. */
        if (actor)
            arena_close(actor, &arena->view);
        process_lock(LOCK_ROSTER);
        LIST_REMOVE(arena, link);
        process_unlock(LOCK_ROSTER);
    }
    free(arena);
    errno = saved;
}

void arenas_detach(shmheap *heap)
{
    for (shmheap_arena *arena = LIST_FIRST(&heap->arenas); arena; arena = LIST_NEXT(arena, link))
        arena->heap = NULL;
}

int shmheap_arena_remove(shmheap *heap, const char *name)
{
    DEBUG_CALL(heap);
    struct actor *actor = thread_actor(heap);

    return actor ? error_status(arena_remove(actor, name)) : -errno;
}

/* Not inlined, so that the fast path needs no stack frame. */
__attribute__((noinline)) static void *alloc_slowly(shmheap_arena *arena, size_t size,
                                                    size_t alignment)
{
    DEBUG_CALL(arena_heap(arena));
    struct actor *actor = arena_actor(arena);
    void *block = NULL;
    enum cause cause;

    if (!actor || debug_refuses(arena->heap))
        return NULL;
    do
        cause = arena_alloc(actor, &arena->view, size, alignment, &block);
    while (cause && debug_relieve(actor, cause));
    return error_pointer(cause, block);
}

void *shmheap_arena_alloc(shmheap_arena *arena, size_t size)
{
    struct thread *thread = thread_current;

    /* A named arena's view has no slots to pop. A thread that is for no heap has a limit of 0. */
    if (likely(arena && thread_is_for(thread, arena->heap) && size < thread->alloc_limit &&
               hint_load(&arena->epoch) == arena->heap->epoch)) {
        void *block =
            arena_solo_pop(&arena->view, cache_class_of(&thread->actor.caches[SPACE_BLOCKS], size));

        if (likely(block))
            return block;
    }
    return alloc_slowly(arena, size, BLOCK_ALIGNMENT);
}

void *shmheap_arena_aligned_alloc(shmheap_arena *arena, size_t alignment, size_t size)
{
    return alloc_slowly(arena, size, alignment);
}

int shmheap_arena_free(shmheap_arena *arena, const void *block)
{
    DEBUG_CALL(arena_heap(arena));
    if (!block)
        return 0;

    struct actor *actor = arena_actor(arena);

    return actor ? error_status(arena_free(actor, &arena->view, block)) : -errno;
}

int shmheap_arena_reset(shmheap_arena *arena)
{
    DEBUG_CALL(arena_heap(arena));
    struct actor *actor = arena_actor(arena);

    return actor ? error_status(arena_reset(actor, &arena->view)) : -errno;
}

void *shmheap_base(shmheap *heap)
{
    if (!heap) {
        error_null_heap();
        return NULL;
    }
    return (void *)arena_base(&heap->heap);
}

void *shmheap_arena_root(shmheap_arena *arena)
{
    DEBUG_CALL(arena_heap(arena));
    const struct actor *actor = arena_actor(arena);

    if (!actor)
        return NULL;

    uint64_t root = control_root(atomic_load(&arena->view.arena->control));

    if (!arena_root_is_sound(actor->heap, root))
        return error_pointer(CAUSE_DAMAGED, NULL);
    return error_pointer(root != 0 ? CAUSE_NONE : CAUSE_NO_ROOT,
                         shmheap_to_pointer(shmheap_base(arena->heap), root));
}

/* Like shmheap_to_offset(), except that no pointer but NULL comes out as 0. */
static uint64_t offset_of(const shmheap_arena *arena, const void *pointer)
{
    const void *base = shmheap_base(arena->heap);

    return pointer == base ? UINT64_MAX : shmheap_to_offset(base, pointer);
}

static int change_slot(shmheap_arena *arena, const shmheap_offset *slot, const void *expected,
                       const void *desired, bool takes)
{
    DEBUG_CALL(arena_heap(arena));
    struct actor *actor = arena_actor(arena);

    if (!actor)
        return -errno;

    struct link link = {offset_of(arena, slot), offset_of(arena, expected),
                        offset_of(arena, desired), takes};

    if (!debug_is_on(arena->heap))
        return error_status(arena_link(actor, &arena->view, &link));

    struct loan loan;
    enum cause cause = debug_lend(actor, desired, DEED_LINKED, &loan);

    if (!cause)
        cause = arena_link(actor, &arena->view, &link);
    debug_settle(actor, &loan, !cause);
    if (!cause && takes)
        debug_gain(actor, expected, DEED_UNLINKED);
    return error_status(cause);
}

int shmheap_arena_link(shmheap_arena *arena, shmheap_offset *slot, const void *expected,
                       void *block)
{
    return change_slot(arena, slot, expected, block, false);
}

int shmheap_arena_unlink(shmheap_arena *arena, shmheap_offset *slot, void *block, void *replacement)
{
    return change_slot(arena, slot, block, replacement, true);
}
