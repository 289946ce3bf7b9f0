/* Who a peer is, and what that lets it do. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    ID_SET_MAX = 64
};

/* Each right includes those before it. */
enum right {
    RIGHT_NONE,
    RIGHT_READ,
    RIGHT_WRITE,
    RIGHT_ADMIN,
};

struct id_set {
    bool everyone;
    uint32_t count;
    uint32_t ids[ID_SET_MAX];
};

struct grant {
    struct id_set users, groups;
};

/* The credentials that the peer had when it connected, as the kernel recorded them. */
struct peer {
    pid_t pid; /* 0 if it is outside our pid namespace */
    uid_t uid;
    gid_t gid;
    gid_t *groups; /* supplementary */
    size_t group_count;
};

/* Returns 0 or -errno. */
int peer_identify(struct peer *peer, int socket);
void peer_clear(struct peer *peer);

/* Root, or the user that the daemon runs as. */
bool uid_is_owner(uid_t uid);

bool grant_covers(const struct grant *grant, const struct peer *peer);
bool grant_is_empty(const struct grant *grant);
