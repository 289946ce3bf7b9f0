/* What this process may touch: red zones, pages with no access, and what AddressSanitizer and
 * Valgrind are told. All of it is undone before a block leaves the client, since whoever has the
 * memory next may hand it back to this process in a way that debug mode does not see.
 */
#pragma once

#include "client/debug/session.h"

#define UNTOUCHED UINT64_MAX

void access_begin(struct debug *debug);

/* Makes the whole segment ordinary memory again. */
void access_end(struct debug *debug);

void access_open_metadata(const struct debug *debug);
void access_close_metadata(const struct debug *debug);

/* Whether the next block is to have a guard page. */
bool access_can_guard(const struct debug *debug);

/* Shows a block that the client has come by to the tools. `fresh`: its contents are undefined. */
void access_admit(struct debug *debug, const struct holding *holding, bool fresh);

/* Makes a red zone of the block's bytes past note->size. */
void access_arm(struct debug *debug, const struct holding *holding);

/* The first byte of the block's red zone that has been written, or UNTOUCHED. */
uint64_t access_check_red_zone(const struct holding *holding);

/* Others may write the block from now on. */
void access_share(const struct holding *holding);

/* Lets the process touch the whole block. */
void access_expose(struct debug *debug, const struct holding *holding);

/* The same, and the tools forget the block. */
void access_dismiss(struct debug *debug, const struct holding *holding);

/* Fills the start of a freed block that is not kept. */
void access_scribble(const struct block *block);

/* Fills a freed block and forbids it. */
void access_bury(struct debug *debug, const struct holding *holding);

/* Undoes that. Returns the first byte that was written meanwhile, or UNTOUCHED. */
uint64_t access_exhume(struct debug *debug, const struct holding *holding);
