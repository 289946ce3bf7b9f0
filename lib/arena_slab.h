/* An arena's slabs: making them, finding room in them, and giving them back. */
#pragma once

#include "lib/actor.h"
#include "lib/arena_state.h"

/* Makes a slab with this word, which has no seat. It starts out dirty, that is, on offer. */
bool arena_slab_create(struct actor *actor, struct arena *arena, uint64_t word, uint32_t *slab);

/* Looks among a few of the arena's slabs for one with this word that is worth allocating from; if
 * `thorough`, among all of them for one with any room at all. */
bool arena_slab_find(struct actor *actor, struct arena *arena, uint64_t word, bool thorough,
                     uint32_t *slab);

/* Frees the run if it is an empty slab of a named arena. Anyone may. Returns whether it was. */
bool arena_slab_trim(struct actor *actor, const struct run *run);

/* Frees the owner's empty slabs that no lane is using. For a solo arena, only its user may. */
void arena_slab_shed(struct actor *actor, struct arena *arena, uint32_t owner);

/* Frees a slab whose life is over, and the arena's blocks in it. `contended`: someone may be
 * unlinking one of them. */
void arena_slab_doom(struct actor *actor, const struct run *run, bool contended);

/* Frees the owner's slots among `count`. Returns whether any slot is someone else's. */
bool arena_slots_wipe(_Atomic uint32_t *slots, uint32_t count, uint32_t owner, bool contended);

/* Finishes with the run if it is an arena's slab that the actor's dead client had in hand. */
void arena_slab_recover(struct actor *actor, const struct run *run);

static inline bool arena_slab_has_room(const struct space *space, uint32_t slab, uint64_t word)
{
    const struct size_class *size_class = &space->classes[slab_word_class(word)];
    _Atomic uint32_t *slots = class_slots(size_class, slab);

    for (uint32_t i = 0; i < size_class->count; i++)
        if (state_is_free(hint_load(&slots[i])))
            return true;
    return false;
}
