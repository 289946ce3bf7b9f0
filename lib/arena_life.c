/* Every block and slab of an arena is marked with the life that it belongs to. The life and the
 * root share a word, so one CAS resets the arena; the purge that follows only collects what is
 * dead.
 *
 *   seat's status  who leaves it                    commit          recovery
 *   idle           its thread, entering             store ANNOUNCED
 *   ANNOUNCED(l)   its thread, if l is current      store ENTERED   stores idle
 *   ENTERED(l)     its thread, having purged l      store idle      the same
 *                  if l is over
 *
 * So whoever may have added to a life that has ended purges it too, and nobody waits for anybody. A
 * reset never picks a life that is announced, which is why a purge that is stopped for any length
 * of time cannot wake to free the blocks of a later one.
 */
#include "lib/arena_life.h"

#include "lib/arena.h"
#include "lib/arena_link.h"
#include "lib/arena_slab.h"

struct purge {
    struct actor *actor;
    struct arena *arena;
    uint32_t owner;
    bool every_life;
    bool contended;
    bool spare_lanes;
};

static bool is_target(const struct purge *purge, uint32_t owner)
{
    return purge->every_life ? owner_id(owner) == owner_id(purge->owner) : owner == purge->owner;
}

static bool is_target_state(const struct purge *purge, uint32_t state)
{
    return state_tag(state) == TAG_ARENA && is_target(purge, owner_of(state));
}

static void purge_own(const struct purge *purge, const struct space *space, const struct run *run)
{
    if (is_target_state(purge, page_state(run->word))) {
        run_free(purge->actor, space, run->page, run->word);
    } else if (page_tag(run->word) == TAG_ARENA_SLAB &&
               is_target(purge, arena_slab_owner(run->word))) {
        if (!purge->spare_lanes ||
            hint_load(&purge->arena->lanes[slab_word_class(run->word)].slab) != run->page)
            arena_slab_doom(purge->actor, run, purge->contended);
    }
}

static void purge_lodged(const struct purge *purge, const struct space *space,
                         const struct run *run)
{
    const struct size_class *size_class = &space->classes[slab_word_class(run->word)];
    _Atomic uint32_t *slots = class_slots(size_class, run->page);
    bool freed = false;

    for (uint32_t i = 0; i < size_class->count; i++) {
        uint32_t state = atomic_load(&slots[i]);

        if (!is_target_state(purge, state))
            continue;
        if (!freed)
            actor_visit_page(purge->actor, space, run->page);
        freed = true;
        cas32(&slots[i], state, STATE_FREE);
    }
    if (freed) {
        slab_mark_dirty(space, run->page);
        slab_settle(purge->actor, space, run->page);
    }
}

static void purge_all(const struct purge *purge)
{
    const struct space *space = &purge->actor->heap->spaces[SPACE_BLOCKS];
    struct run run;

    for (run.end = 0; arena_map_next(purge->arena, MAP_OWN, space, run.end, &run);)
        purge_own(purge, space, &run);
    for (run.end = 0; arena_map_next(purge->arena, MAP_LODGED, space, run.end, &run);)
        if (page_is_slab(run.word))
            purge_lodged(purge, space, &run);
}

struct seat *arena_next_writer(const struct heap *heap, const struct arena *arena, uint32_t *index)
{
    uint64_t writers = atomic_load(&arena->writers);
    uint32_t end = seats_end(heap);

    for (uint32_t i = max32(*index + 1, seats_first(heap)); i < end;) {
        uint64_t ahead = writers >> (i % 64);

        if (ahead & 1) {
            *index = i;
            return &heap->seats[i];
        }
        i += ahead == 0 ? 64 - i % 64 : (uint32_t)__builtin_ctzll(ahead);
    }
    return NULL;
}

uint64_t arena_lives_in_use(const struct heap *heap, const struct arena *arena,
                            const struct seat *except)
{
    uint64_t lives = 0;
    uint32_t index = 0;

    for (const struct seat *seat; (seat = arena_next_writer(heap, arena, &index));) {
        uint64_t status = atomic_load(&seat->arena.status);

        if (seat != except && (status & STATUS_ANNOUNCED) &&
            owner_id(owner_of(status)) == arena_id(heap, arena))
            lives |= UINT64_C(1) << owner_life(owner_of(status));
    }
    return lives;
}

uint32_t arena_enter(struct actor *actor, struct arena *arena)
{
    _Atomic uint64_t *status = &actor->seat->arena.status;
    uint64_t announced = status_after(hint_load(status)) | STATUS_ANNOUNCED;
    uint32_t owner;

    bitmap_set(&arena->writers, actor->seat_index % 64);
    /* A reset changes the life and then reads the seats, so one of us sees the other. */
    do {
        owner = arena_owner(actor->heap, arena);
        atomic_store(status, announced | owner);
    } while (arena_owner(actor->heap, arena) != owner);
    owner_store(status, announced | owner | STATUS_ENTERED);
    return owner;
}

static void leave(struct actor *actor, struct arena *arena, struct seat *seat)
{
    uint64_t status = hint_load(&seat->arena.status);
    uint32_t owner = owner_of(status);

    if (arena_owner(actor->heap, arena) != owner) {
        bool contended = arena_lives_in_use(actor->heap, arena, seat) >> owner_life(owner) & 1;

        purge_all(&(struct purge){actor, arena, owner, .contended = contended});
    }
    owner_store(&seat->arena.status, status_after(status));
}

void arena_leave(struct actor *actor, struct arena *arena)
{
    leave(actor, arena, actor->seat);
}

/* The first life after `life` that is not among `taken`; `life` itself if there is none. */
static uint32_t next_life(uint32_t life, uint64_t taken)
{
    uint32_t next = life;

    do
        next = (next + 1) % ARENA_LIVES;
    while (next != life && (taken >> next & 1));
    return next;
}

enum cause arena_renew(struct actor *actor, struct arena *arena)
{
    uint32_t life = owner_life(arena_enter(actor, arena));
    uint32_t next = next_life(life, arena_lives_in_use(actor->heap, arena, actor->seat));
    uint64_t control = atomic_load(&arena->control);

    /* If a rival ends this life first, its reset does for both. */
    while (next != life && control_life(control) == life &&
           !atomic_compare_exchange_strong(&arena->control, &control, control_make(next, 0)))
        continue;
    arena_leave(actor, arena);
    return next != life ? CAUSE_NONE : CAUSE_ARENA_BUSY;
}

/* With one user, a map can forget the places where nothing is left. */
static void shrink_maps(struct arena *arena, const struct space *space, uint32_t owner)
{
    uint64_t own[ARENA_MAP_BITS / 64] = {0};
    uint32_t words = (uint32_t)min64(
        divide_up(hint_load(&space->header->high_water), 64 * space->slab_pages), sizeof(own) / 8);

    for (struct run run = {.end = 0}; arena_map_next(arena, MAP_OWN, space, run.end, &run);) {
        uint32_t bit = arena_map_bit(space, run.page);

        if (arena_slab_is_of(run.word, owner))
            own[bit / 64] |= UINT64_C(1) << (bit % 64);
    }
    for (uint32_t i = 0; i < words; i++) {
        owner_store(&arena->maps[MAP_OWN][i], own[i]);
        owner_store(&arena->maps[MAP_LODGED][i], 0);
    }
}

void arena_purge_solo(struct actor *actor, struct arena *arena)
{
    uint32_t owner = arena_owner(actor->heap, arena);

    purge_all(&(struct purge){actor, arena, owner, .spare_lanes = true});
    shrink_maps(arena, &actor->heap->spaces[SPACE_BLOCKS], owner);
}

void arena_destroy(struct actor *actor, const struct block *object)
{
    struct arena *arena = block_address(object);

    if (object->size >= ARENA_SIZE)
        purge_all(
            &(struct purge){actor, arena, arena_owner(actor->heap, arena), .every_life = true});
}

void arena_recover(struct actor *actor, struct seat *seat)
{
    uint64_t status = atomic_load(&seat->arena.status);
    bool dying;
    /* The client's hold on the arena goes later in the sweep. */
    struct arena *arena =
        status & STATUS_ENTERED ? arena_find(actor->heap, owner_of(status), &dying) : NULL;

    if (arena) {
        arena_link_recover(actor, arena, seat);
        leave(actor, arena, seat);
    } else if (status & STATUS_ANNOUNCED) {
        owner_store(&seat->arena.status, status_after(status));
    }
}
