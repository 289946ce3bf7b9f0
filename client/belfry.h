/* The doorbells that this process has of one heap. All its handles on that heap share them, so they
 * cost one descriptor for each heap, and DOORBELL_COUNT more once a channel has been opened. */
#pragma once

#include "common/doorbells.h"

/* Takes `case_fd`. Returns NULL if that is -1, or if there is no memory. */
struct doorbells *belfry_join(int case_fd);

/* For a heap with no daemon: it costs no descriptor until a channel is opened. May return NULL. */
struct doorbells *belfry_new_local(void);

/* Both take NULL. */
void belfry_leave(struct doorbells *doorbells);

/* Gets the doorbells ready to ring. 0 or -errno. If there are none, or the program has closed their
 * case, channels work without: that is not a failure. */
int belfry_unpack(struct doorbells *doorbells);
