/* The daemon's side of the keeper: finding it, starting it, and replacing it if it dies. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "common/failure.h"
#include "daemon/loop.h"
#include "daemon/stash.h"

struct keeper_link {
    struct loop *loop;
    struct stash *stash; /* what the keeper must hold */
    int directory;
    char socket_name[80];
    int socket; /* -1 while there is no keeper */
    pid_t pid;  /* 0 if it is outside our pid namespace */
    struct watch watch;
    struct timer retry;
};

/* Fills `stash` from the keeper that belongs to the daemon's socket, or starts a new keeper. The
 * caller must be the only daemon of that socket. */
bool keeper_link_open(struct keeper_link *link, struct loop *loop, struct stash *stash,
                      const char *socket_path, struct failure *failure);

/* Tells the keeper that the stash has gained or lost `name`. */
void keeper_link_update(struct keeper_link *link, const char *name);

/* With `dismiss`, the keeper is gone on return; otherwise it waits for the next daemon. */
void keeper_link_close(struct keeper_link *link, bool dismiss);
