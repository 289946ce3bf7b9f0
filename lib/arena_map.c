#include "lib/arena_map.h"

#include "lib/hold.h"

static uint64_t map_word(const struct arena *arena, enum arena_map map, uint32_t number)
{
    uint32_t index = number % ARENA_MAP_BITS / 64;

    if (map != MAP_COUNT)
        return atomic_load(&arena->maps[map][index]);
    return atomic_load(&arena->maps[MAP_OWN][index]) | atomic_load(&arena->maps[MAP_LODGED][index]);
}

bool arena_map_next(const struct arena *arena, enum arena_map map, const struct space *space,
                    uint32_t from, struct run *run)
{
    uint32_t limit = min32(atomic_load(&space->header->high_water), space->page_limit);

    while (from < limit) {
        uint32_t number = space_slab_number(space, from);
        uint64_t ahead = map_word(arena, map, number) >> (number % 64);
        uint32_t skip = ahead == 0 ? 64 - number % 64 : max32((uint32_t)__builtin_ctzll(ahead), 1);
        uint32_t next = (number + skip) * space->slab_pages;

        if ((ahead & 1) && run_next(space, from, next, run))
            return true;
        from = next;
    }
    return false;
}

static void walk_slots(struct arena_walk *walk, const struct size_class *size_class,
                       struct arena_span *span)
{
    _Atomic uint32_t *slots = class_slots(size_class, walk->run.page);
    uint32_t state = arena_state(walk->owner);

    while (walk->slot < size_class->count && atomic_load(&slots[walk->slot]) != state)
        walk->slot++;
    *span = (struct arena_span){
        .offset = page_bytes(walk->run.page) + (uint64_t)walk->slot * size_class->size,
        .size = size_class->size,
        .small = true,
    };
    for (; walk->slot < size_class->count && atomic_load(&slots[walk->slot]) == state; walk->slot++)
        span->count++;

    uint64_t word = atomic_load(&walk->heap->spaces[SPACE_BLOCKS].pages[walk->run.page]);

    /* If a slab of another class has taken its place, those slots meant other blocks. */
    if (!page_is_slab(word) || slab_word_class(word) != slab_word_class(walk->run.word))
        span->count = 0;
}

bool arena_walk_next(struct arena_walk *walk, struct arena_span *span)
{
    const struct space *space = &walk->heap->spaces[SPACE_BLOCKS];
    struct run *run = &walk->run;

    if (!page_is_slab(run->word) ||
        walk->slot >= space->classes[slab_word_class(run->word)].count) {
        if (!arena_map_next(walk->arena, MAP_COUNT, space, run->end, run))
            return false;
        walk->slot = 0;
    }
    if (page_is_slab(run->word))
        walk_slots(walk, &space->classes[slab_word_class(run->word)], span);
    else
        *span = (struct arena_span){page_bytes(run->page), page_bytes(run->end - run->page),
                                    page_state(run->word) == arena_state(walk->owner), false};
    return true;
}

struct arena *arena_find(const struct heap *heap, uint32_t owner, bool *dying)
{
    uint64_t first = (uint64_t)owner_id(owner) * ARENA_SIZE;
    struct block block;

    /* It is at `first` unless the tables were so full that it got a slot of a larger class. */
    for (uint64_t offset = first; offset < first + ARENA_SIZE; offset += CACHE_LINE) {
        if (block_find(&heap->spaces[SPACE_TABLES], offset, &block) || block.size < ARENA_SIZE ||
            state_tag(block.state) != TAG_SHARED)
            continue;

        const struct record *record = record_of(heap, state_payload(block.state));

        if (record && place_object(atomic_load(&record->place)) == OBJECT_ARENA) {
            *dying = header_kind(atomic_load(&record->header)) == RECORD_DEAD;
            return block_address(&block);
        }
    }
    return NULL;
}
