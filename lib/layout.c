#include "lib/layout.h"

#include "lib/reserve.h"

enum {
    HEADER_ROOM = 1024,
    TINY_CLASS_MAX = 128, /* up to here every multiple of the alignment is a class */
};

struct plan {
    char *segment;
    uint64_t end;
};

static void *plan_aligned(struct plan *plan, uint64_t bytes, uint64_t alignment)
{
    uint64_t offset = round_up(plan->end, alignment);

    plan->end = offset + bytes;
    return plan->segment ? plan->segment + offset : NULL;
}

/* A large part starts on a page, so that its pages can be given back to the kernel. */
static void *plan_array(struct plan *plan, uint64_t count, uint64_t size)
{
    uint64_t bytes = count * size;

    return plan_aligned(plan, bytes,
                        bytes >= 4 * (uint64_t)HEAP_PAGE_SIZE ? HEAP_PAGE_SIZE : CACHE_LINE);
}

/* Level by level, so that the summaries of all the sets share a page. */
static void plan_hintsets(struct plan *plan, struct hintset *sets, uint32_t count, uint32_t limit)
{
    uint64_t words = limit;
    uint32_t level = 0;

    do {
        words = divide_up(words, 64);
        _Atomic uint64_t *all = plan_array(plan, words * count, sizeof(*all));

        for (uint32_t i = 0; i < count; i++) {
            sets[i].levels[level] = all ? all + i * words : NULL;
            sets[i].depth = level + 1;
            sets[i].limit = limit;
        }
        level++;
    } while (words > 1);
}

static void plan_gaps(struct plan *plan, struct space *space, uint64_t groups)
{
    uint64_t nodes = groups;

    space->gap_depth = 0;
    do {
        nodes = divide_up(nodes, GAP_FANOUT);
        space->gaps[space->gap_depth++] = plan_array(plan, nodes * GAP_FANOUT, sizeof(uint16_t));
    } while (nodes > 1);
}

/* Four classes to each doubling waste at most a fifth of a block. Above an eighth of a slab the
 * waste at its end matters more, so those classes are whole fractions of it. */
static uint32_t standard_classes(uint32_t slab_size, uint32_t alignment, uint32_t *sizes)
{
    uint32_t count = 0;
    uint32_t step = alignment;

    for (uint32_t size = step; size <= slab_size / 8; size += step) {
        sizes[count++] = size;
        if (size >= TINY_CLASS_MAX && is_power_of_two(size))
            step = max32(size / 4, alignment);
    }
    for (uint32_t parts = 7; parts >= 4; parts--) {
        uint32_t size = slab_size / parts / alignment * alignment;

        if (size > (count != 0 ? sizes[count - 1] : 0))
            sizes[count++] = size;
    }
    return count;
}

static void set_classes(struct space *space, const uint32_t *sizes)
{
    for (uint32_t i = 0; i < CLASS_MAX; i++) {
        /* A damaged word may name any class, so those not in use are safe to index with. */
        uint32_t size = sizes[min32(i, space->class_count - 1)];
        uint32_t tier = 0;

        while (tier + 1 < SLOT_TIERS && size >> slot_tier_shift(tier + 1) != 0)
            tier++;
        space->classes[i] = (struct size_class){
            .size = size,
            .count = i < space->class_count ? (1U << space->slab_shift) / size : 0,
            .reciprocal = UINT32_MAX / size + 1,
            .slot_bytes_per_page = sizeof(uint32_t) * HEAP_PAGE_SIZE >> slot_tier_shift(tier),
            .slots = space->slot_tiers[tier],
        };
    }
}

static void plan_space(struct plan *plan, struct heap *heap, enum space_index index, uint64_t bytes)
{
    const struct shape *shape = &heap->shape;
    struct space *space = &heap->spaces[index];
    uint32_t slab_size = 1U << shape->slab_shift;
    uint64_t slabs = divide_up(bytes, slab_size);
    uint64_t groups = page_of(bytes) / GROUP_PAGES + 1;
    uint32_t standard[CLASS_MAX] = {0};
    uint32_t alignment = index == SPACE_BLOCKS ? shape->min_alignment : BLOCK_ALIGNMENT;
    bool custom = HEAP_TUNABLE && index == SPACE_BLOCKS && shape->class_count != 0;

    space->index = index;
    space->page_limit = page_of(bytes);
    space->slab_shift = shape->slab_shift;
    space->slab_pages = page_of(slab_size);
    space->header = heap->header ? &heap->header->spaces[index] : NULL;
    space->class_count =
        custom ? shape->class_count : standard_classes(slab_size, alignment, standard);

    space->zones = plan_array(plan, space->page_limit / ZONE_PAGES / 64 + 1, sizeof(uint64_t));
    space->heads = plan_array(plan, groups, GROUP_PAGES / 8);
    space->pages = plan_array(plan, space->page_limit, sizeof(uint64_t));
    space->links =
        index == SPACE_BLOCKS ? plan_array(plan, space->page_limit, sizeof(uint64_t)) : NULL;
    space->spills = plan_array(plan, groups, sizeof(uint32_t));
    plan_gaps(plan, space, groups);
    space->dirty = plan_array(plan, space->page_limit, sizeof(uint8_t));
    plan_hintsets(plan, space->spare_slabs, space->class_count, (uint32_t)slabs);
    for (uint32_t tier = 0; tier < SLOT_TIERS; tier++)
        space->slot_tiers[tier] =
            plan_array(plan, slabs * slab_size >> slot_tier_shift(tier), sizeof(uint32_t));
    set_classes(space, custom ? shape->class_sizes : standard);
}

static void set_tuning(struct space *space, const struct shape *shape)
{
    space->reserved_end = page_of(reserve_bytes(shape));
    space->split_pages = shape->split_pages;
    space->strict = (shape->tuning & TUNING_STRICT) != 0;
    space->keeps_slabs = (shape->tuning & TUNING_KEEP_SLABS) != 0;
}

uint64_t layout_apply(struct heap *heap, void *segment)
{
    const struct shape *shape = &heap->shape;
    struct plan plan = {.segment = segment};
    uint32_t groups = shape->records / RECORD_GROUP;

    heap->header = plan_aligned(&plan, HEADER_ROOM, CACHE_LINE);
    heap->fallbacks = plan_array(&plan, CLASS_MAX, sizeof(uint64_t));
    heap->clients = plan_array(&plan, shape->clients + 1, sizeof(struct client));
    heap->seats = plan_array(&plan, shape->seats, sizeof(struct seat));
    heap->buckets = plan_array(&plan, shape->buckets, sizeof(uint64_t));
    plan_hintsets(&plan, heap->spare_records, USE_COUNT, groups);
    heap->node_groups = plan_array(&plan, divide_up(groups, 64), sizeof(uint64_t));
    heap->vacant_groups = plan_array(&plan, divide_up(groups, 64), sizeof(uint64_t));
    heap->records = plan_array(&plan, shape->records, sizeof(struct record));
    plan_space(&plan, heap, SPACE_TABLES, shape->tables_size);
    plan_space(&plan, heap, SPACE_BLOCKS, shape->max_size);
    if (HEAP_TUNABLE)
        set_tuning(&heap->spaces[SPACE_BLOCKS], shape);
    heap->spaces[SPACE_TABLES].data = plan_aligned(&plan, shape->tables_size, HEAP_PAGE_SIZE);
    heap->spaces[SPACE_BLOCKS].data = plan_aligned(&plan, shape->max_size, shape->alignment);
    return plan.end;
}

static bool within(uint64_t value, uint64_t least, uint64_t most, uint64_t step)
{
    return value >= least && value <= most && value % step == 0;
}

static bool classes_are_valid(const struct shape *shape)
{
    uint32_t previous = 0;

    if (shape->class_count > CLASS_MAX)
        return false;
    for (uint32_t i = 0; i < shape->class_count; i++) {
        if (!within(shape->class_sizes[i], previous + 1, (1U << shape->slab_shift) / 4,
                    shape->min_alignment))
            return false;
        previous = shape->class_sizes[i];
    }
    return true;
}

enum cause layout_validate(const struct shape *shape)
{
    if (!within(shape->max_size, HEAP_PAGE_SIZE, HEAP_SIZE_MAX, HEAP_PAGE_SIZE) ||
        !within(shape->size, HEAP_PAGE_SIZE, shape->max_size, HEAP_PAGE_SIZE))
        return CAUSE_BAD_SIZE;
    if (!HEAP_SHARED)
        return CAUSE_NONE;

    bool valid = within(shape->tables_size, HEAP_PAGE_SIZE, TABLES_SIZE_MAX, HEAP_PAGE_SIZE) &&
                 within(shape->alignment, HEAP_PAGE_SIZE, BLOCK_ALIGNMENT_MAX, 1) &&
                 is_power_of_two(shape->alignment) && within(shape->clients, 1, CLIENT_MAX, 1) &&
                 within(shape->seats, shape->clients + 2, SEAT_LIMIT, 1) &&
                 within(shape->records, RECORD_GROUP, RECORD_LIMIT, RECORD_GROUP) &&
                 shape->buckets <= BUCKET_LIMIT && is_power_of_two(shape->buckets) &&
                 within(shape->slab_shift, HEAP_PAGE_SHIFT, SLAB_SHIFT_MAX, 1) &&
                 within(shape->min_alignment, BLOCK_ALIGNMENT,
                        min32(HEAP_PAGE_SIZE, (1U << shape->slab_shift) / 4), 1) &&
                 is_power_of_two(shape->min_alignment) && classes_are_valid(shape) &&
                 reserve_bytes(shape) <= shape->size && shape->tuning <= TUNING_ALL &&
                 shape->split_pages <= page_of(HEAP_SIZE_MAX);

    return valid ? CAUSE_NONE : CAUSE_BAD_SHAPE;
}
