/* The counters only ever overstate the blocks, since an arena's reset, for one, frees many without
 * a word. So before an allocation is refused, the state words are counted.
 *
 * That count needs no quiet heap. A block that outlives it was either seen by it or had not ended
 * when it began, and a free that it saw was counted in `freed` before it ended.
 */
#include "lib/tally.h"

#include "lib/run.h"

static int64_t count_blocks(const struct space *space)
{
    int64_t count = 0;

    for (struct run run = {.end = 0}; run_next(space, run.end, space->page_limit, &run);) {
        const struct size_class *size_class = &space->classes[slab_word_class(run.word)];

        if (page_is_pooled(run.word))
            continue;
        if (!page_is_slab(run.word)) {
            count++;
            continue;
        }
        for (uint32_t i = 0; i < size_class->count; i++)
            count += !state_is_free(atomic_load(class_slots(size_class, run.page) + i));
    }
    return count;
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

    room -= count_blocks(&heap->spaces[SPACE_BLOCKS]);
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
