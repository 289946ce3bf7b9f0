#include "lib/reserve.h"

#include "lib/gaps.h"
#include "lib/heads.h"
#include "lib/slab.h"

uint64_t reserve_slabs(const struct shape *shape, uint32_t class_id)
{
    if (!HEAP_TUNABLE || class_id >= shape->class_count)
        return 0;
    return divide_up(shape->class_reserves[class_id],
                     (1U << shape->slab_shift) / shape->class_sizes[class_id]);
}

uint64_t reserve_bytes(const struct shape *shape)
{
    uint64_t slabs = 0;

    for (uint32_t i = 0; i < shape->class_count; i++)
        slabs += reserve_slabs(shape, i);
    return slabs << shape->slab_shift;
}

void reserve_format(struct heap *heap)
{
    const struct space *space = &heap->spaces[SPACE_BLOCKS];
    uint32_t slab = 0;

    for (uint32_t i = 0; i < heap->shape.class_count; i++) {
        for (uint64_t left = reserve_slabs(&heap->shape, i); left != 0; left--) {
            heads_set(space, slab);
            slab_commit(space, slab, slab_word(0, i));
            slab_mark_dirty(space, slab);
            slab += space->slab_pages;
        }
    }
    raise32(&space->header->high_water, slab);
    gaps_note(space, slab);
}

uint32_t reserve_class_at(const struct heap *heap, uint32_t slab)
{
    uint32_t number = space_slab_number(&heap->spaces[SPACE_BLOCKS], slab);
    uint32_t class_id = 0;

    for (uint64_t end = 0; class_id < heap->shape.class_count; class_id++)
        if (number < (end += reserve_slabs(&heap->shape, class_id)))
            break;
    return class_id;
}
