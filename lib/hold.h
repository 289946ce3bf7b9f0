/* Holds on shared blocks. */
#pragma once

#include "lib/block.h"
#include "lib/chain.h"

/* A hold that is not a process's: the cell that records it, and the value that marks it there. */
struct pin {
    uint64_t ref;
    uint64_t value;
    uint32_t cell;
};

/* Whether the actor's client holds a block, privately or not. */
enum cause hold_verify(const struct actor *actor, const struct block *block);

/* The ref of a shared block; 0 if the block is not shared, or is on its way out. */
uint64_t hold_ref(const struct heap *heap, const struct block *block);

/* Whether anything but the actor's client holds the block behind a ref that it holds. */
bool hold_has_others(const struct actor *actor, uint64_t ref);

/* Returns the ref of a block that the client holds, first giving it a record if it is private. */
enum cause hold_share(struct actor *actor, struct block *block, enum object_kind object,
                      uint64_t *ref);

/* Undoes that, for a block whose ref nobody has been given. */
void hold_unshare(struct actor *actor, uint64_t ref);

/* For the host's `keep`: makes the block the client's private one instead of free. */
bool hold_salvage(struct actor *actor, struct block *block);

/* Takes a hold for the client on the block behind a ref, which may be any number at all. The block
 * must be of the kind `object`. *address stays valid while the hold lasts. */
enum cause hold_acquire(struct actor *actor, uint64_t ref, enum object_kind object, void **address);

/* Drops one of the client's holds, by ref or by block. */
enum cause hold_release(struct actor *actor, uint64_t ref);
enum cause hold_drop(struct actor *actor, const struct block *block);

/* Sets a pin, whose ref and value the caller has filled in, on a block that the client holds. */
enum cause hold_pin(struct actor *actor, enum chain chain, struct pin *pin);

/* Turns one of the client's holds into a pin, if that is all the pin's cell has. */
bool hold_lend(struct actor *actor, const struct pin *pin);

/* Turns a pin on a user's block into a hold of the client's; false if it was gone already. */
bool hold_take_over(struct actor *actor, const struct pin *pin, void **address);

/* Drops a pin; false if it was gone already. Its fields may be any numbers at all. */
bool hold_unpin(struct actor *actor, const struct pin *pin);
bool hold_is_pinned(const struct heap *heap, const struct pin *pin);

/* Frees the block if nothing holds it. Whoever empties a cell must call this; anyone may. */
void hold_settle(struct actor *actor, uint64_t ref);

/* Finds the block that a record is for. Unless the caller holds it, it may be gone at once. */
enum cause hold_block(const struct heap *heap, uint32_t record, struct block *block);

/* Drops the holds of the actor's dead client on one record, and finishes what it began there. */
void hold_recover(struct actor *actor, uint32_t record);
