/* Replacing a file so that, whatever happens, its path leads to all of the old or all of the new.
 */
#pragma once

#include <limits.h>

#include "common/failure.h"

struct replacement {
    const char *path;
    int fd; /* of the new file, for the caller to fill */
    int directory;
    const char *name;
    char staging[NAME_MAX + 1]; /* the name that it has on its way in */
    bool staged;
};

/* The new file has mode 0600. Call replacement_close() whatever this returns. */
bool replacement_open(struct replacement *replacement, const char *path, struct failure *failure);

/* Puts the new file in place, durably. */
bool replacement_commit(struct replacement *replacement, struct failure *failure);

/* Leaves no trace of a file that was not committed. */
void replacement_close(struct replacement *replacement);
