/* Descriptors that outlive the daemon: systemd holds copies if it runs us, and the keeper if not.
 */
#pragma once

#include <stdbool.h>

#include "daemon/keeper_link.h"
#include "daemon/stash.h"

struct store {
    struct stash stash;
    bool has_keeper;
    bool inherited; /* an earlier daemon left something */
    struct keeper_link keeper;
};

/* `store->stash` must already have whatever systemd passed. */
bool store_open(struct store *store, struct loop *loop, const char *socket_path,
                struct failure *failure);

/* With `discard`, dismisses the keeper. systemd decides for itself: it keeps its store over a
 * restart and drops it on stop. */
void store_close(struct store *store, bool discard);

/* Takes `fd`, and closes it on failure. */
bool store_put(struct store *store, const char *name, int fd, struct failure *failure);
void store_drop(struct store *store, const char *name);
