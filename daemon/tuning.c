#include "daemon/tuning.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/size.h"
#include "lib/layout.h"
#include "lib/reserve.h"

#define MIN_SPLIT_MAX (UINT64_C(1) << 30)

/* Past UINT32_MAX it is only known to be too large. */
static uint64_t reserve_by_rule(const struct tuning *tuning, uint32_t size)
{
    uint64_t count = tuning->reserve;

    for (uint32_t i = 0; i < tuning->pivots.count && tuning->pivots.sizes[i] <= size; i++) {
        if (count <= UINT32_MAX)
            count = tuning->growth.linear ? count + tuning->reserve
                                          : divide_up(count * tuning->growth.percent, 100);
    }
    return count;
}

static bool add_class(struct shape *shape, uint32_t size, uint64_t reserve, struct failure *failure)
{
    if (reserve > UINT32_MAX)
        return failure_set(failure, EINVAL,
                           "the reserve of class %" PRIu32 " grows past the limit of %" PRIu32
                           " blocks; lower reserve or reserve_growth",
                           size, UINT32_MAX);
    shape->class_sizes[shape->class_count] = size;
    shape->class_reserves[shape->class_count++] = (uint32_t)reserve;
    return true;
}

static bool add_declared(const struct tuning *tuning, struct shape *shape, struct failure *failure)
{
    for (uint32_t i = 0; i < tuning->classes.count; i++) {
        const struct class_range *range = &tuning->classes.items[i];

        for (uint32_t size = range->first; size <= range->last; size += range->step) {
            if (!add_class(shape, size,
                           range->has_reserve ? range->reserve : reserve_by_rule(tuning, size),
                           failure))
                return false;
        }
    }
    return true;
}

static uint32_t largest_class(const struct shape *shape)
{
    return shape->class_count != 0 ? shape->class_sizes[shape->class_count - 1] : 0;
}

/* Without these, a block just above the declared classes would take a whole page. They are all the
 * classes, and so follow the rule, where none is declared. */
static bool add_standard(const struct tuning *tuning, struct shape *shape, struct failure *failure)
{
    struct heap plain = {.shape = *shape};
    const struct space *space = &plain.spaces[SPACE_BLOCKS];

    plain.shape.class_count = 0;
    layout_apply(&plain, NULL);
    for (uint32_t i = 0; i < space->class_count && shape->class_count < CLASS_MAX; i++) {
        uint32_t size = space->classes[i].size;

        if (size > largest_class(shape) &&
            !add_class(shape, size, tuning->classes.count == 0 ? reserve_by_rule(tuning, size) : 0,
                       failure))
            return false;
    }
    return true;
}

static bool pivots_check(const struct tuning *tuning, const struct shape *shape,
                         struct failure *failure)
{
    const struct pivots *pivots = &tuning->pivots;
    uint32_t largest = tuning->classes.count != 0
                           ? tuning->classes.items[tuning->classes.count - 1].last
                           : largest_class(shape);

    if (pivots->count == 0)
        return (!tuning->growth.linear && tuning->growth.percent == 100) ||
               failure_set(failure, EINVAL, "reserve_growth acts at pivots, and there are none");
    if (pivots->sizes[pivots->count - 1] > largest)
        return failure_set(failure, EINVAL,
                           "pivot %" PRIu32 " is above the largest class, %" PRIu32,
                           pivots->sizes[pivots->count - 1], largest);
    return true;
}

static bool reserve_check(const struct tuning *tuning, const struct shape *shape,
                          struct failure *failure)
{
    uint64_t bytes = reserve_bytes(shape);

    if (bytes > shape->size)
        return failure_set(failure, EINVAL,
                           "the layout reserves %s (%" PRIu64 " bytes, in whole slabs of %s), "
                           "which is more than its size, %s; reserve less or raise size",
                           size_format(bytes).text, bytes,
                           size_format(1U << shape->slab_shift).text,
                           size_format(shape->size).text);
    return bytes != 0 || !tuning->strict ||
           failure_set(failure, EINVAL,
                       "a strict heap serves only what it reserves, and that is nothing; set "
                       "reserve");
}

bool tuning_apply(const struct tuning *tuning, struct shape *shape, struct failure *failure)
{
    if (tuning->min_split > MIN_SPLIT_MAX)
        return failure_set(failure, EINVAL, "min_split is above the limit of %s",
                           size_format(MIN_SPLIT_MAX).text);
    shape->tuning =
        (tuning->strict ? TUNING_STRICT : 0) | (tuning->coalesce ? 0 : TUNING_KEEP_SLABS);
    shape->split_pages = (uint32_t)divide_up(tuning->min_split, HEAP_PAGE_SIZE);
    if (!add_declared(tuning, shape, failure))
        return false;
    while (largest_class(shape) > (1U << shape->slab_shift) / 4)
        shape->slab_shift++;
    return add_standard(tuning, shape, failure) && pivots_check(tuning, shape, failure) &&
           reserve_check(tuning, shape, failure);
}

bool tuning_matches(const struct tuning *tuning, const struct shape *shape)
{
    struct shape wanted = *shape;
    struct failure unused;

    wanted.class_count = 0;
    memset(wanted.class_sizes, 0, sizeof wanted.class_sizes);
    memset(wanted.class_reserves, 0, sizeof wanted.class_reserves);
    return tuning_apply(tuning, &wanted, &unused) && memcmp(&wanted, shape, sizeof wanted) == 0;
}
