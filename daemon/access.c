#include "daemon/access.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

int peer_identify(struct peer *peer, int socket)
{
    struct ucred credentials;
    socklen_t size = sizeof credentials;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size) < 0)
        return -errno;
    *peer = (struct peer){.pid = credentials.pid, .uid = credentials.uid, .gid = credentials.gid};

    /* Asking with no room succeeds if there are no groups, and otherwise gives their size. */
    size = 0;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &size) == 0)
        return 0;
    if (errno != ERANGE)
        return -errno;
    peer->groups = malloc(size);
    if (!peer->groups || getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, peer->groups, &size) < 0) {
        int error = errno;
        peer_clear(peer);
        return -error;
    }
    peer->group_count = size / sizeof(gid_t);
    return 0;
}

void peer_clear(struct peer *peer)
{
    free(peer->groups);
    peer->groups = NULL;
    peer->group_count = 0;
}

bool uid_is_owner(uid_t uid)
{
    return uid == 0 || uid == geteuid();
}

static bool id_set_has(const struct id_set *set, uint32_t id)
{
    for (uint32_t i = 0; i < set->count; i++) {
        if (set->ids[i] == id)
            return true;
    }
    return set->everyone;
}

bool grant_covers(const struct grant *grant, const struct peer *peer)
{
    for (size_t i = 0; i < peer->group_count; i++) {
        if (id_set_has(&grant->groups, peer->groups[i]))
            return true;
    }
    return id_set_has(&grant->users, peer->uid) || id_set_has(&grant->groups, peer->gid);
}

bool grant_is_empty(const struct grant *grant)
{
    return !grant->users.everyone && grant->users.count == 0 && !grant->groups.everyone &&
           grant->groups.count == 0;
}
