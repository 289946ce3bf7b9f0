#include "lib/tour.h"

#include "lib/pool_state.h"
#include "lib/run.h"

static bool slot_is_live(uint64_t word, uint32_t state)
{
    return page_is_pooled(word) ? state != state_pooled(STAGE_RAW) : !state_is_free(state);
}

static void tour_slab(const struct run *slab, uint64_t *offset, struct stretch *stretch)
{
    struct block *block = &stretch->first;
    const struct size_class *size_class = &block->space->classes[slab_word_class(slab->word)];
    _Atomic uint32_t *slots = class_slots(size_class, slab->page);
    uint64_t begin = page_bytes(slab->page), size = max32(size_class->size, 1);
    uint64_t slot = (max64(*offset, begin) - begin + size - 1) / size;

    while (slot < size_class->count &&
           !slot_is_live(slab->word, block->state = hint_load(&slots[slot])))
        slot++;
    block->offset = begin + slot * size;
    block->size = size;
    for (; slot < size_class->count && hint_load(&slots[slot]) == block->state; slot++)
        stretch->count++;
    *offset = slot < size_class->count ? begin + slot * size : page_bytes(slab->end);
}

bool tour_next(const struct heap *heap, uint64_t *offset, struct stretch *stretch)
{
    const struct space *space = &heap->spaces[SPACE_BLOCKS];
    struct run run;

    if (*offset >= heap_size(heap))
        return false;

    /* The offset may lie inside a slab, and runs may begin between it and a slab's boundary. */
    uint32_t from = space_slab_at(space, page_of(*offset));

    do {
        if (!run_next(space, from, space->page_limit, &run))
            return false;
        from = run.end;
    } while (page_is_slab(run.word) ? page_bytes(run.end) <= *offset
                                    : page_bytes(run.page) < *offset);

    *stretch = (struct stretch){.first = {.space = space, .page = run.page, .word = run.word}};
    if (page_is_slab(run.word)) {
        tour_slab(&run, offset, stretch);
        return true;
    }
    stretch->first.offset = page_bytes(run.page);
    stretch->first.size = page_bytes(run.end - run.page);
    stretch->first.state = page_state(run.word);
    stretch->count = 1;
    *offset = page_bytes(run.end);
    return true;
}

bool tour_find(const struct heap *heap, uint64_t offset, struct block *block)
{
    uint64_t cursor = offset;
    struct stretch stretch;

    if (!tour_next(heap, &cursor, &stretch) || stretch.count == 0 || stretch.first.offset != offset)
        return false;
    *block = stretch.first;
    return true;
}
