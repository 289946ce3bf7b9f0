/* The check that every reserved slab is there, with its class. */
#include "lib/audit.h"
#include "lib/reserve.h"

static enum damage_kind judge_reserved(const struct heap *heap, const void *subject)
{
    const _Atomic uint64_t *page = subject;
    uint32_t slab = (uint32_t)(page - heap->spaces[SPACE_BLOCKS].pages);
    uint64_t word = atomic_load(page);

    if (word == slab_word_fenced(word) || page_state(word) == STATE_FENCED)
        return DAMAGE_NONE; /* reported with the pages */
    return slab_is_common(word) && slab_word_class(word) == reserve_class_at(heap, slab)
               ? DAMAGE_NONE
               : DAMAGE_RESERVE;
}

bool check_reserve(struct check *check)
{
    const struct space *space = &check->heap->spaces[SPACE_BLOCKS];

    if (!space_reserves(space, 0))
        return true;
    for (; audit_goes_on(check, space->reserved_end); check->cursor += space->slab_pages)
        audit(check, judge_reserved, &space->pages[check->cursor], &space->pages[check->cursor]);
    return check->cursor >= space->reserved_end;
}
