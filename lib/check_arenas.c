/* The check of what arenas hold: each block and slab must be one that a purge would find. */
#include "lib/arena.h"
#include "lib/arena_life.h"
#include "lib/audit.h"

bool audit_arena_is_sound(const struct heap *heap, const struct block *block)
{
    const struct arena *arena = block_address(block);

    return block->size >= sizeof(*arena) &&
           arena_root_is_sound(heap, control_root(atomic_load(&arena->control)));
}

static enum damage_kind judge_owner(const struct heap *heap, uint32_t owner, enum arena_map map,
                                    uint32_t page)
{
    bool dying;
    struct arena *arena = arena_find(heap, owner, &dying);

    if (!arena || !bitmap_test(arena->maps[map], arena_map_bit(&heap->spaces[SPACE_BLOCKS], page)))
        return DAMAGE_ARENA;
    return dying || arena_owner(heap, arena) == owner ||
                   (arena_lives_in_use(heap, arena, NULL) >> owner_life(owner) & 1)
               ? DAMAGE_NONE
               : DAMAGE_ARENA;
}

enum damage_kind audit_arena_state(const struct heap *heap, const struct space *space,
                                   uint32_t page, uint32_t state)
{
    uint64_t word = atomic_load(&space->pages[page]);

    if (space->index != SPACE_BLOCKS)
        return DAMAGE_STATE;
    if (arena_slab_is_of(word, owner_of(state)))
        return DAMAGE_NONE;
    if (state_is_free(state))
        return DAMAGE_STATE;
    return judge_owner(heap, owner_of(state), page_is_slab(word) ? MAP_LODGED : MAP_OWN, page);
}

enum damage_kind audit_arena_slab(const struct heap *heap, const struct space *space, uint32_t page,
                                  uint64_t word)
{
    uint32_t owner = arena_slab_owner(word);
    uint32_t seat = slab_word_seat(word);
    uint64_t plain = arena_slab_word(owner, slab_word_class(word), (word & ARENA_SLAB_SOLO) != 0);

    if (space->index != SPACE_BLOCKS || space_slab_at(space, page) != page ||
        slab_word_class(word) >= space->class_count ||
        arena_slab_with_seat(word & ~ARENA_SLAB_DOOMED, 0) != plain)
        return DAMAGE_PAGE;
    if (seat != 0 ? !audit_client_covers(heap, seat_client(heap, seat), FOOTPRINT_BLOCKS, page)
                  : word != plain)
        return DAMAGE_SLAB_OWNER;
    return word & ARENA_SLAB_DOOMED ? DAMAGE_NONE : judge_owner(heap, owner, MAP_OWN, page);
}
