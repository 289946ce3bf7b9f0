#include "lib/place.h"

static bool place_run(struct actor *actor, uint64_t offset, uint64_t size, uint64_t alignment)
{
    const struct cache *cache = &actor->caches[SPACE_BLOCKS];
    uint32_t next;

    if (offset % HEAP_PAGE_SIZE != 0 ||
        !run_claim_at(actor, cache->space, page_of(offset), page_of(size), &next))
        return false;
    run_commit(cache->space, page_of(offset),
               page_make(cache->held, page_of(size)) |
                   (alignment > HEAP_PAGE_SIZE ? PAGE_ALIGNED : 0));
    return true;
}

/* The slab has no owner and is on offer, so the room between the blocks serves anyone. */
static bool provide_slab(struct actor *actor, const struct space *space, uint32_t slab,
                         uint64_t word)
{
    uint32_t next;

    if (slab + space->slab_pages > space_page_count(space))
        return false;
    if (atomic_load(&space->pages[slab]) == word)
        return true;
    if (!run_claim_at(actor, space, slab, space->slab_pages, &next))
        return false;
    slab_commit(space, slab, word);
    slab_mark_dirty(space, slab);
    return true;
}

static bool place_slot(struct actor *actor, uint64_t offset, uint64_t size)
{
    const struct cache *cache = &actor->caches[SPACE_BLOCKS];

    if (size > cache->size_max)
        return false;

    uint32_t class_id = (uint32_t)cache_class_of(cache, (size_t)size);
    const struct size_class *size_class = &cache->space->classes[class_id];
    uint32_t slab = cache_slab_of(cache, offset);
    uint32_t slot;

    return size_class->size == size &&
           class_slot_at(size_class, (uint32_t)offset & cache->within_mask, &slot) &&
           slot < size_class->count &&
           provide_slab(actor, cache->space, slab, slab_word(0, class_id)) &&
           cas32(&class_slots(size_class, slab)[slot], STATE_FREE, cache->held);
}

/* Whole pages make a run, which suits whatever lies beside them, unless a slab is there already. */
bool block_place(struct actor *actor, uint64_t offset, uint64_t size, uint64_t alignment,
                 struct block *block)
{
    const struct space *space = &actor->heap->spaces[SPACE_BLOCKS];
    uint64_t limit = heap_size(actor->heap);

    if (size == 0 || offset > limit || size > limit - offset)
        return false;

    bool in_slab = page_is_slab(atomic_load(&space->pages[space_slab_at(space, page_of(offset))]));

    return (size % HEAP_PAGE_SIZE == 0 && !in_slab
                ? place_run(actor, offset, size, alignment)
                : size % alignment == 0 && place_slot(actor, offset, size)) &&
           !block_find(space, offset, block);
}
