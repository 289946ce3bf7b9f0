/* A set of named descriptors, which it owns. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum {
    STASH_NAME_SIZE = 96,
    STASH_MAX = 256, /* the units' FileDescriptorStoreMax= says the same */
};

struct stash {
    size_t count;
    struct stash_item {
        char name[STASH_NAME_SIZE];
        int fd;
    } items[STASH_MAX];
};

/* Takes `fd`, in place of any that had the name. If there is no room, closes it and fails. */
bool stash_put(struct stash *stash, const char *name, int fd);

/* Returns the descriptor, or -1. */
int stash_find(const struct stash *stash, const char *name);

void stash_drop(struct stash *stash, const char *name);
void stash_clear(struct stash *stash);
