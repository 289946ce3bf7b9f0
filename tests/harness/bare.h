/* A heap with no daemon and no library around it, for tests of lib/ itself. */
#pragma once

#include "lib/check.h"
#include "lib/name.h"
#include "tests/harness/random.h"

struct heap *bare_heap(uint64_t size);

/* Admits a new client and seats a thread of it. */
struct actor *bare_actor(struct heap *heap);

/* Sweeps the actor's client as if it had died, and frees the actor. */
void bare_reap(struct actor *actor);

struct block bare_alloc(struct actor *actor, uint64_t size);
uint64_t bare_share(struct actor *actor, struct block *block);
struct key bare_publish(struct actor *actor, const char *name, struct block *block);

/* What the one name of this kind refers to. It needs no actor, so it suits a daemon's heap too. */
uint64_t bare_only_ref(const struct heap *heap, enum name_space names);

/* Runs the whole check. `report` may be NULL. */
struct check bare_check(const struct heap *heap, check_reporter report, void *context);

/* Garbles one word in so many of the metadata that is in use. */
void bare_scribble(const struct heap *heap, struct random *random, uint64_t one_in);
