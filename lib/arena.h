/* Arenas: objects that hold blocks, and let go of all of them at once. */
#pragma once

#include "lib/arena_state.h"
#include "lib/object.h"

/* Where a solo arena allocates next in one class. */
struct solo_lane {
    _Atomic uint32_t *slot;
    _Atomic uint32_t *end;
    char *block;
    uint32_t size;
    bool reused; /* the slab may have blocks of the arena's past `slot` */
};

/* One process's view of an arena that it holds. Only a solo arena's is ever written again. */
struct arena_view {
    struct arena *arena;
    uint64_t ref;
    uint32_t id;
    bool solo;
    uint32_t state;   /* solo: of its blocks */
    uint64_t charged; /* solo: its share of the client's charged_bytes */
    uint64_t classes; /* solo: a bit for each lane that has a slab */
    struct solo_lane lanes[CLASS_MAX];
};

/* With a NULL key, makes a solo arena. */
enum cause arena_open(struct actor *actor, const struct key *key, bool create,
                      struct arena_view *view);
void arena_close(struct actor *actor, struct arena_view *view);
enum cause arena_remove(struct actor *actor, const char *name);

enum cause arena_alloc(struct actor *actor, struct arena_view *view, uint64_t size,
                       uint64_t alignment, void **address);
enum cause arena_free(struct actor *actor, struct arena_view *view, const void *address);
enum cause arena_reset(struct actor *actor, struct arena_view *view);

/* Hands the arena a block that the client holds privately. The caller has entered as `owner`. */
enum cause arena_adopt(struct actor *actor, struct arena_view *view, uint32_t owner,
                       struct block *block);

/* Allocates with plain loads and stores, or returns NULL. Not for a client with a quota. */
static inline void *arena_solo_pop(struct arena_view *view, size_t class_id)
{
    struct solo_lane *lane = &view->lanes[class_id];
    _Atomic uint32_t *slot = lane->slot;
    char *block = lane->block;

    /* Acquire: if the block was unlinked, its last holder has finished with it; see cache_put(). */
    if (unlikely(slot == lane->end ||
                 atomic_load_explicit(slot, memory_order_acquire) != STATE_FREE))
        return NULL;
    owner_store(slot, view->state);
    lane->slot = slot + 1;
    lane->block = block + lane->size;
    return block;
}

static inline uint32_t arena_id(const struct heap *heap, const struct arena *arena)
{
    return (uint32_t)(((const char *)arena - heap->spaces[SPACE_TABLES].data) / ARENA_SIZE);
}

/* What the arena's blocks are marked with at this moment. */
static inline uint32_t arena_owner(const struct heap *heap, const struct arena *arena)
{
    return owner_make(arena_id(heap, arena), control_life(atomic_load(&arena->control)));
}

/* A root may dangle, but only damage makes it lead out of the heap. */
static inline bool arena_root_is_sound(const struct heap *heap, uint64_t root)
{
    return root == 0 || root - ARENA_OFFSET_BIAS < heap_size(heap);
}

/* What users' offsets count from. */
static inline uintptr_t arena_base(const struct heap *heap)
{
    return (uintptr_t)heap->spaces[SPACE_BLOCKS].data - ARENA_OFFSET_BIAS;
}
