/* The counters only ever overstate the blocks, since an arena's reset, for one, frees many without
 * a word. So before an allocation is refused, the state words are counted.
 *
 * That count needs no quiet heap. A block that outlives it was either seen by it or had not ended
 * when it began, and a free that it saw was counted in `freed` before it ended.
 */
#include "lib/tally.h"

#include "lib/run.h"

struct tally_count tally_count(const struct heap *heap)
{
    const struct space *space = &heap->spaces[SPACE_BLOCKS];
    struct tally_count sum = {0, 0};

    for (struct run run = {.end = 0}; run_next(space, run.end, space->page_limit, &run);) {
        const struct size_class *size_class = &space->classes[slab_word_class(run.word)];
        uint64_t size = page_bytes(run.end - run.page);
        uint32_t blocks = 1;

        if (page_is_pooled(run.word))
            continue;
        if (page_is_slab(run.word)) {
            size = size_class->size;
            blocks = size_class->count;
            for (uint32_t i = 0; i < size_class->count; i++)
                blocks -= state_is_free(atomic_load(class_slots(size_class, run.page) + i));
        }
        sum.blocks += blocks;
        sum.bytes += blocks * size;
    }
    return sum;
}

static bool take_room(struct tally *tally)
{
    int64_t begun = atomic_load(&tally->begun);

    while (begun - atomic_load(&tally->freed) < atomic_load(&tally->room))
        if (atomic_compare_exchange_weak(&tally->begun, &begun, begun + 1))
            return true;
    return false;
}

static void recount(const struct heap *heap)
{
    struct tally *tally = heap->tally;
    int64_t room = atomic_load(&tally->ended) + heap->shape.max_blocks;

    room -= (int64_t)tally_count(heap).blocks;
    room -= atomic_load(&tally->freed);
    for (int64_t seen = atomic_load(&tally->room);
         seen < room && !atomic_compare_exchange_weak(&tally->room, &seen, room);)
        continue;
}

bool tally_admit(const struct heap *heap)
{
    if (take_room(heap->tally))
        return true;
    recount(heap);
    return take_room(heap->tally);
}
