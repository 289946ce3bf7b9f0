/* Adding sets a bit and then the summaries above it. Removing clears only the bit; a search that is
 * led to an empty word clears the summary and looks at the word again, so it cannot undo an add. */
#include "lib/hintset.h"

#include "lib/atomics.h"

static void mark_from(const struct hintset *set, uint32_t level, uint32_t bit)
{
    for (; level < set->depth; level++, bit /= 64)
        bitmap_set(set->levels[level], bit);
}

void hintset_add(const struct hintset *set, uint32_t member)
{
    mark_from(set, 0, member);
}

void hintset_remove(const struct hintset *set, uint32_t member)
{
    bitmap_clear(set->levels[0], member);
}

static void forget_word(const struct hintset *set, uint32_t level, uint32_t index)
{
    bitmap_clear(set->levels[level + 1], index);
    if (atomic_load(&set->levels[level][index]) != 0)
        mark_from(set, level + 1, index);
}

uint32_t hintset_next(const struct hintset *set, uint32_t from)
{
    uint32_t top = set->depth - 1;
    uint32_t level = top;

    /* Each turn goes down a level or moves `from` on, so damage cannot make this loop for ever. */
    while (from < set->limit) {
        unsigned shift = 6 * level;
        uint32_t bit = from >> shift;
        uint64_t word = atomic_load(&set->levels[level][bit / 64]);
        uint64_t ahead = word >> (bit % 64);

        if (ahead == 0) {
            if (word == 0 && level < top)
                forget_word(set, level, bit / 64);
            from = (bit / 64 + 1) << (shift + 6);
            level = top;
            continue;
        }
        from = max32(from, (bit + (uint32_t)__builtin_ctzll(ahead)) << shift);
        if (level-- == 0)
            break;
    }
    return min32(from, set->limit);
}
