/* Runs of pages: claiming, resizing and freeing them, and walking over them. */
#pragma once

#include "lib/space.h"

struct actor;

struct run {
    uint32_t page;
    uint32_t end;
    uint64_t word;
};

/* Claims the lowest `pages` free pages that end at or below `ceiling`. Nobody else can have them
 * until the caller calls run_commit() or run_withdraw(), before it touches any other run. */
bool run_claim(struct actor *actor, const struct space *space, uint32_t pages, uint32_t alignment,
               uint32_t ceiling, uint32_t *page);

/* Claims exactly these pages, if they are free. Otherwise says where to look next. */
bool run_claim_at(struct actor *actor, const struct space *space, uint32_t page, uint32_t pages,
                  uint32_t *next);

void run_commit(const struct space *space, uint32_t page, uint64_t word);
void run_withdraw(const struct space *space, uint32_t page);

/* Frees the run at `page` if its word is still `word`. */
bool run_free(struct actor *actor, const struct space *space, uint32_t page, uint64_t word);

/* Resizes a run that the client holds privately, if the pages after it allow. */
bool run_resize(struct actor *actor, const struct space *space, uint32_t page, uint32_t pages);

/* Withdraws the claim, if any, that a seat of the actor's dead client has left. */
void run_recover(struct actor *actor, struct seat *seat);

/* The first committed run that begins in [from, limit). To walk, go on from run->end. */
bool run_next_standing(const struct space *space, uint32_t from, uint32_t limit, struct run *run);

/* The same, but it takes spares for the free pages that they are. */
bool run_next(const struct space *space, uint32_t from, uint32_t limit, struct run *run);

/* Frees a run if it is a spare, and says whether it did. */
bool run_dissolve(struct actor *actor, const struct space *space, const struct run *run);
