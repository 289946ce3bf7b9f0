#include "daemon/stash.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static size_t stash_index(const struct stash *stash, const char *name)
{
    size_t index = 0;
    while (index < stash->count && strcmp(stash->items[index].name, name) != 0)
        index++;
    return index;
}

bool stash_put(struct stash *stash, const char *name, int fd)
{
    stash_drop(stash, name);
    if (stash->count == STASH_MAX) {
        close(fd);
        errno = ENOSPC;
        return false;
    }
    struct stash_item *item = &stash->items[stash->count++];
    (void)snprintf(item->name, sizeof item->name, "%s", name);
    item->fd = fd;
    return true;
}

int stash_find(const struct stash *stash, const char *name)
{
    size_t index = stash_index(stash, name);
    return index < stash->count ? stash->items[index].fd : -1;
}

void stash_drop(struct stash *stash, const char *name)
{
    size_t index = stash_index(stash, name);
    if (index == stash->count)
        return;
    struct stash_item *item = &stash->items[index];
    close(item->fd);
    memmove(item, item + 1, (--stash->count - index) * sizeof *item);
}

void stash_clear(struct stash *stash)
{
    while (stash->count > 0)
        close(stash->items[--stash->count].fd);
}
