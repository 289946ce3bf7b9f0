/* Opening arenas, and allocating and freeing in them. Small blocks come from the arena's own slabs
 * (arena_slab.c). Any other is allocated like a client's and then handed over.
 *
 *   state       who leaves it            commit                       recovery
 *   VACANT(o)   any writer, allocating   CAS to ARENA(o)              none: the arena holds it
 *   HELD(c)     c, handing it over       CAS to ARENA(o)              see arena_link.c
 *   ARENA(o)    any writer, freeing      CAS to VACANT(o) or FREE
 *               any writer, unlinking    CAS to HELD                  see arena_link.c
 *               a purge, once o is over  store or CAS FREE            see arena_life.c
 */
#include "lib/arena.h"

#include "lib/arena_life.h"
#include "lib/arena_link.h"
#include "lib/arena_slab.h"
#include "lib/tally.h"
#include "lib/usdt.h"

/* Slabs that rivals may use up under one allocation before it settles for a common one. */
enum {
    REFILL_LIMIT = 64
};

enum cause arena_open(struct actor *actor, const struct key *key, bool create,
                      struct arena_view *view)
{
    struct object object;
    enum cause cause;

    if (!key)
        cause = object_create(actor, OBJECT_ARENA, ARENA_SIZE, NULL, NULL, &object);
    else if (create)
        cause = object_open_or_create(actor, key, OBJECT_ARENA, ARENA_SIZE, NULL, NULL, &object);
    else
        cause = object_open(actor, key, OBJECT_ARENA, &object);
    if (cause)
        return cause == CAUSE_NO_NAME ? CAUSE_NO_ARENA : cause;
    *view = (struct arena_view){
        .arena = object.address,
        .ref = object.ref,
        .id = arena_id(actor->heap, object.address),
        .solo = !key,
        .state = arena_state(arena_owner(actor->heap, object.address)),
    };
    /* A writer that takes over from one just killed may then change slots as it likes. */
    arena_link_witness(actor->heap, view->arena, 0, HEAP_SIZE_MAX);
    return CAUSE_NONE;
}

void arena_close(struct actor *actor, struct arena_view *view)
{
    actor_charge(actor, -(int64_t)view->charged);
    hold_release(actor, view->ref);
}

enum cause arena_remove(struct actor *actor, const char *name)
{
    struct key key;
    enum cause cause = key_init(&key, actor->heap, NAMES_ARENAS, name);

    if (!cause)
        cause = name_unpublish(actor, &key);
    return cause == CAUSE_NO_NAME ? CAUSE_NO_ARENA : cause;
}

enum cause arena_adopt(struct actor *actor, struct arena_view *view, uint32_t owner,
                       struct block *block)
{
    /* The slab is from an earlier use of this owner, and whoever wipes it would take the block. */
    if (arena_slab_is_of(block->word, owner) && (block->word & ARENA_SLAB_DOOMED))
        return CAUSE_ARENA_BUSY;
    arena_map_add(view->arena, block->slot ? MAP_LODGED : MAP_OWN, block->space, block->page);
    if (!block_swap(block, arena_state(owner)))
        return CAUSE_NOT_HELD;
    /* An arena's blocks go without a probe each, so a tracer must stop following this one. */
    USDT(free, actor->heap->id, block->offset);
    if (view->solo)
        view->charged += block->size;
    else
        actor_charge(actor, -(int64_t)block->size);
    return CAUSE_NONE;
}

/* Points a lane, which was at `old`, at a slab with room. */
static bool refill(struct actor *actor, struct arena *arena, uint64_t word, uint32_t old)
{
    const struct space *space = &actor->heap->spaces[SPACE_BLOCKS];
    struct arena_lane *lane = &arena->lanes[slab_word_class(word)];
    uint32_t slab;

    if (!arena_slab_find(actor, arena, word, false, &slab) &&
        !arena_slab_create(actor, arena, word, &slab) &&
        !arena_slab_find(actor, arena, word, true, &slab))
        return false;
    /* If a rival has refilled the lane first, our slab stays on offer. */
    if (cas32(&lane->slab, old, slab)) {
        hint_store(&lane->slot, 0);
        slab_mark_clean(space, slab);
    }
    return true;
}

static bool slab_serves(const struct space *space, uint32_t slab, uint64_t word)
{
    return slab < space->page_limit &&
           arena_slab_with_seat(atomic_load(&space->pages[slab]), 0) == word;
}

static void *take_vacant(const struct space *space, struct arena_lane *lane, uint32_t slab,
                         uint64_t word)
{
    const struct size_class *size_class = &space->classes[slab_word_class(word)];
    _Atomic uint32_t *slots = class_slots(size_class, slab);
    uint32_t owner = arena_slab_owner(word);

    for (uint32_t i = hint_load(&lane->slot); i < size_class->count; i++) {
        if (hint_load(&slots[i]) != arena_vacant(owner) ||
            !cas32(&slots[i], arena_vacant(owner), arena_state(owner)))
            continue;
        hint_store(&lane->slot, i + 1);
        /* A slot means this address only while the slab has this class. */
        if (!slab_serves(space, slab, word))
            return NULL;
        return space->data + page_bytes(slab) + (uint64_t)i * size_class->size;
    }
    /* A rival's stale position may have made the lane skip slots. */
    if (!slab_is_dirty(space, slab) && arena_slab_has_room(space, slab, word))
        slab_mark_dirty(space, slab);
    return NULL;
}

static void *take_named(struct actor *actor, const struct arena_view *view, uint32_t class_id)
{
    const struct space *space = &actor->heap->spaces[SPACE_BLOCKS];
    struct arena *arena = view->arena;
    struct arena_lane *lane = &arena->lanes[class_id];
    bool refilled = true;

    for (int refills = 0; refilled && refills < REFILL_LIMIT; refills++) {
        uint32_t owner = owner_make(view->id, control_life(atomic_load(&arena->control)));
        uint64_t word = arena_slab_word(owner, class_id, false);
        uint32_t slab = hint_load(&lane->slab);
        void *block = slab_serves(space, slab, word) ? take_vacant(space, lane, slab, word) : NULL;

        if (block)
            return block;
        word = arena_slab_word(arena_enter(actor, arena), class_id, false);
        refilled = refill(actor, arena, word, slab);
        arena_leave(actor, arena);
    }
    return NULL;
}

static void solo_lane_rewind(struct arena_view *view, const struct space *space, uint32_t class_id,
                             bool reused)
{
    const struct size_class *size_class = &space->classes[class_id];
    uint32_t slab = hint_load(&view->arena->lanes[class_id].slab);
    _Atomic uint32_t *slots = class_slots(size_class, slab);

    view->lanes[class_id] = (struct solo_lane){
        slots, slots + size_class->count, space->data + page_bytes(slab), size_class->size, reused,
    };
    view->classes |= UINT64_C(1) << class_id;
}

static void *take_solo(struct actor *actor, struct arena_view *view, uint32_t class_id)
{
    struct solo_lane *lane = &view->lanes[class_id];
    void *block;

    while (!(block = arena_solo_pop(view, class_id))) {
        if (lane->slot != lane->end) {
            lane->slot++;
            lane->block += lane->size;
        } else if (refill(actor, view->arena,
                          arena_slab_word(owner_of(view->state), class_id, true),
                          hint_load(&view->arena->lanes[class_id].slab))) {
            solo_lane_rewind(view, &actor->heap->spaces[SPACE_BLOCKS], class_id, true);
        } else {
            break;
        }
    }
    return block;
}

static void *take_slot(struct actor *actor, struct arena_view *view, uint32_t class_id)
{
    uint64_t size = actor->heap->spaces[SPACE_BLOCKS].classes[class_id].size;

    if (!view->solo)
        return take_named(actor, view, class_id);
    if (!actor_reserve(actor, size))
        return NULL;

    void *block = take_solo(actor, view, class_id);

    if (block)
        view->charged += size;
    else
        actor_charge(actor, -(int64_t)size);
    return block;
}

static enum cause take_common(struct actor *actor, struct arena_view *view, uint64_t size,
                              uint64_t alignment, void **address)
{
    struct block block;
    enum cause cause = block_alloc(actor, SPACE_BLOCKS, size, alignment, address);

    /* A reclaim cannot touch a solo arena's slabs. */
    if (cause == CAUSE_HEAP_FULL && view->solo) {
        arena_slab_shed(actor, view->arena, owner_of(view->state));
        cause = block_alloc(actor, SPACE_BLOCKS, size, alignment, address);
    }
    if (cause || (cause = block_find_address(&actor->heap->spaces[SPACE_BLOCKS], *address, &block)))
        return cause;
    cause = arena_adopt(actor, view, arena_enter(actor, view->arena), &block);
    arena_leave(actor, view->arena);
    if (cause)
        hold_drop(actor, &block);
    return cause;
}

enum cause arena_alloc(struct actor *actor, struct arena_view *view, uint64_t size,
                       uint64_t alignment, void **address)
{
    const struct cache *cache = &actor->caches[SPACE_BLOCKS];
    const struct space *space = cache->space;

    if (size <= cache->size_max && is_power_of_two(alignment) && alignment <= HEAP_PAGE_SIZE &&
        space_can_align(space, alignment)) {
        uint32_t class_id = (uint32_t)cache_class_of(cache, (size_t)size);

        while (class_id < space->class_count && (space->classes[class_id].size & (alignment - 1)))
            class_id++;
        if (!tally_begin(actor->heap))
            return CAUSE_BLOCK_CAP;
        *address = class_id < space->class_count ? take_slot(actor, view, class_id) : NULL;
        tally_end(actor->heap, *address != NULL);
        if (*address)
            return CAUSE_NONE;
    }
    return take_common(actor, view, size, alignment, address);
}

static bool free_slot(struct actor *actor, const struct arena_view *view, struct block *block)
{
    uint32_t owner = owner_of(block->state);
    bool native = arena_slab_is_of(block->word, owner);

    /* As in block_release(). An arena finds its own slabs without the hint. */
    if (!native)
        actor_visit_page(actor, block->space, block->page);
    if (view->solo)
        owner_store(block->slot, STATE_FREE);
    else if (!block_swap(block, native ? arena_vacant(owner) : STATE_FREE))
        return false;
    if (!slab_is_dirty(block->space, block->page))
        slab_mark_dirty(block->space, block->page);
    return true;
}

enum cause arena_free(struct actor *actor, struct arena_view *view, const void *address)
{
    struct block block;
    enum cause cause = block_find_address(&actor->heap->spaces[SPACE_BLOCKS], address, &block);

    if (cause || block.state != arena_state(arena_owner(actor->heap, view->arena)))
        return cause ? cause : CAUSE_NOT_IN_ARENA;
    if (!view->solo)
        arena_link_witness(actor->heap, view->arena, block.offset, block.size);
    if (!(block.slot ? free_slot(actor, view, &block)
                     : run_free(actor, block.space, block.page, block.word)))
        return CAUSE_NOT_ALLOCATED;
    if (view->solo) {
        view->charged -= block.size;
        actor_charge(actor, -(int64_t)block.size);
    }
    return CAUSE_NONE;
}

/* It keeps one slab of each class that it has used, so that a steady round of allocating and
 * resetting touches nothing shared. A kill needs no care: the whole arena goes. */
static void reset_solo(struct actor *actor, struct arena_view *view)
{
    const struct space *space = &actor->heap->spaces[SPACE_BLOCKS];

    owner_store(&view->arena->control, control_make(owner_life(owner_of(view->state)), 0));
    for (uint64_t classes = view->classes; classes != 0; classes &= classes - 1) {
        uint32_t class_id = (uint32_t)__builtin_ctzll(classes);
        const struct solo_lane *lane = &view->lanes[class_id];
        _Atomic uint32_t *first = lane->end - space->classes[class_id].count;

        arena_slots_wipe(first, (uint32_t)((lane->reused ? lane->end : lane->slot) - first),
                         owner_of(view->state), false);
        solo_lane_rewind(view, space, class_id, false);
    }
    arena_purge_solo(actor, view->arena);
    actor_charge(actor, -(int64_t)view->charged);
    view->charged = 0;
}

enum cause arena_reset(struct actor *actor, struct arena_view *view)
{
    if (!view->solo)
        return arena_renew(actor, view->arena);
    reset_solo(actor, view);
    return CAUSE_NONE;
}
