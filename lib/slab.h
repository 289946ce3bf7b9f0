/* Slabs: runs that are cut into equal blocks, and how they pass from one thread to another. */
#pragma once

#include "lib/run.h"

struct heap;

enum {
    RECALL_BATCH = 64
};

/* Slabs that are being taken from their owners. One barrier serves them all. */
struct recall {
    uint32_t count;
    struct run slabs[RECALL_BATCH];
};

/* Makes a slab of pages that the caller has claimed. */
void slab_commit(const struct space *space, uint32_t slab, uint64_t word);

/* Takes an ownerless slab that is said to have free slots, searching round from *from. */
bool slab_adopt(struct actor *actor, const struct space *space, uint32_t class_id, uint32_t *from,
                uint32_t *slab);

/* Gives up a slab of this class, if the actor's seat still owns it or it is being recalled. */
void slab_abandon(struct actor *actor, const struct space *space, uint32_t slab, uint32_t class_id);

/* If the slab has no owner: frees it when it is empty, unless the space keeps it, and offers it
 * when it has a free slot. Returns whether it was freed. */
bool slab_settle(struct actor *actor, const struct space *space, uint32_t slab);

/* Makes an ownerless slab the actor's, and proof against recall, so that its free slots stay free
 * until slab_leave(). That must follow even if this fails. */
bool slab_enter(struct actor *actor, const struct space *space, uint32_t slab, uint32_t class_id);
void slab_leave(struct actor *actor, const struct space *space, uint32_t slab, uint32_t class_id);

/* Follows a change to the word of a slab, so that the seat that owned it notices. */
void slab_revoke_permit(const struct heap *heap, const struct space *space, uint32_t owner);

/* Starts to take a slab from its owner; finishes the batch when that is full. */
void slab_recall(struct actor *actor, const struct space *space, struct recall *recall,
                 const struct run *slab);
void slab_recall_finish(struct actor *actor, const struct space *space, struct recall *recall);

/* The first frees what the actor's dead client holds privately in a slab. The second follows it,
 * and gives up the slab if it was theirs. */
void slab_recover_slots(struct actor *actor, const struct space *space, const struct run *slab);
void slab_recover(struct actor *actor, const struct space *space, const struct run *slab);

/* These look at the slots themselves. Only a slab's owner can rely on the answer lasting. */
bool slab_is_empty(const struct space *space, uint32_t slab, uint64_t word);
bool slab_has_room(const struct space *space, uint32_t slab, uint64_t word);

void slab_mark_dirty(const struct space *space, uint32_t slab);
void slab_mark_clean(const struct space *space, uint32_t slab);

static inline bool slab_is_dirty(const struct space *space, uint32_t slab)
{
    return hint_load(&space->dirty[slab]) != 0;
}

/* Whether a page word is that of a slab that threads allocate from. */
static inline bool slab_is_common(uint64_t word)
{
    return page_tag(word) == TAG_SLAB || page_tag(word) == TAG_RECALLED;
}

static inline bool slab_is_ownerless(uint64_t word)
{
    return word == slab_word(0, slab_word_class(word));
}
