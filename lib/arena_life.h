/* The lives of an arena: working within one, ending one, and clearing up after it. */
#pragma once

#include "lib/arena_map.h"
#include "lib/block.h"

/* Around whatever may add to the arena or take a block from it alive. Returns the owner to use. */
uint32_t arena_enter(struct actor *actor, struct arena *arena);
void arena_leave(struct actor *actor, struct arena *arena);

/* Begins a new life, with no root, and frees the blocks of the old one. */
enum cause arena_renew(struct actor *actor, struct arena *arena);

/* Frees a solo arena's runs and lodged blocks, and every slab but those its lanes are using. */
void arena_purge_solo(struct actor *actor, struct arena *arena);

/* The next seat after *index, which starts at 0, that may have entered the arena; or NULL. */
struct seat *arena_next_writer(const struct heap *heap, const struct arena *arena, uint32_t *index);

/* A bit for each life that a seat other than `except` has announced. */
uint64_t arena_lives_in_use(const struct heap *heap, const struct arena *arena,
                            const struct seat *except);

/* For object_destroy(). */
void arena_destroy(struct actor *actor, const struct block *object);

/* Ends what a seat of the actor's dead client was doing in an arena. */
void arena_recover(struct actor *actor, struct seat *seat);
