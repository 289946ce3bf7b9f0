/* The heap's own objects: shared blocks in the tables, held and named like any other block.
 *
 * Opening one is a lookup, creating one is a publish that yields to a rival, and removing one is an
 * unpublish; it goes with its last hold. So they need no recovery of their own but a destructor.
 */
#pragma once

#include "lib/name.h"

/* A client's hold on an object. hold_release() drops it. */
struct object {
    void *address;
    uint64_t ref;
    uint64_t size; /* of its block, which bounds whatever is read from it */
};

/* Fills in a new object, whose memory is zero. Nobody else can see it yet. It must own nothing
 * outside its own block when this returns, since a kill frees it with no destructor. May be NULL.
 */
typedef void (*object_builder)(void *address, const void *context);

/* Makes an object that has no name. */
enum cause object_create(struct actor *actor, enum object_kind kind, uint64_t size,
                         object_builder build, const void *context, struct object *object);

enum cause object_open(struct actor *actor, const struct key *key, enum object_kind kind,
                       struct object *object);

/* Opens the object with this name, making it first if there is none. */
enum cause object_open_or_create(struct actor *actor, const struct key *key, enum object_kind kind,
                                 uint64_t size, object_builder build, const void *context,
                                 struct object *object);

/* Finds an object without holding it, for inspection. It may be gone, and its memory reused, at any
 * moment: bound what is read by object->size, and ask record_is_open() afterwards. */
bool object_peek(const struct heap *heap, uint64_t ref, enum object_kind kind,
                 struct object *object);

/* Lets go of what an object owns, when its record is DEAD and before its block is freed. After a
 * kill it runs again from the start, in the sweep. */
void object_destroy(struct actor *actor, uint64_t ref, const struct block *block);
