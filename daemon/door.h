/* Accepting connections, and deciding which will only be told why they cannot stay. */
#pragma once

#include "common/failure.h"
#include "daemon/loop.h"

struct server;

struct door {
    struct watch watch;
    struct timer pause;
    int64_t next_warning;
};

bool door_open(struct server *server, struct failure *failure);
void door_close(struct server *server);

/* Whether a new descriptor with this number leaves too few for the daemon's own needs. */
bool descriptor_is_scarce(int fd);
