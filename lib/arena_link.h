/* Changing a slot of a user's structure together with who holds the blocks it points to. */
#pragma once

#include "lib/arena.h"

/* Offsets are users': see ARENA_OFFSET_BIAS. Any of them may be any number at all. */
struct link {
    uint64_t slot; /* 0 for the root */
    uint64_t expected;
    uint64_t desired; /* passes to the arena if the client holds it privately */
    bool takes;       /* `expected` passes to the client */
};

enum cause arena_link(struct actor *actor, struct arena_view *view, const struct link *link);

/* Records which links in progress have changed their slots. Must precede whatever may overwrite
 * such a slot, or free the block that it lies in: anywhere in this range of the blocks. */
void arena_link_witness(const struct heap *heap, struct arena *arena, uint64_t offset,
                        uint64_t size);

/* Completes or undoes the link, if any, that a seat of the actor's dead client was making. */
void arena_link_recover(struct actor *actor, struct arena *arena, struct seat *seat);
