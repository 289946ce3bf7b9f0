#include "daemon/store.h"

#include <errno.h>

#include "daemon/service.h"

bool store_open(struct store *store, struct loop *loop, const char *socket_path,
                struct failure *failure)
{
    if (!service_is_managed()) {
        if (!keeper_link_open(&store->keeper, loop, &store->stash, socket_path, failure))
            return false;
        store->has_keeper = true;
    }
    store->inherited = store->stash.count > 0;
    return true;
}

void store_close(struct store *store, bool discard)
{
    if (store->has_keeper)
        keeper_link_close(&store->keeper, discard);
    stash_clear(&store->stash);
}

bool store_put(struct store *store, const char *name, int fd, struct failure *failure)
{
    store_drop(store, name);
    if (!stash_put(&store->stash, name, fd))
        return failure_from_errno(failure, "store %s", name);
    if (store->has_keeper) {
        keeper_link_update(&store->keeper, name);
        return true;
    }

    int result = service_store(name, fd);
    if (result >= 0)
        return true;
    stash_drop(&store->stash, name);
    errno = -result;
    return failure_from_errno(failure, "give %s to systemd", name);
}

void store_drop(struct store *store, const char *name)
{
    if (stash_find(&store->stash, name) < 0)
        return;
    stash_drop(&store->stash, name);
    if (store->has_keeper)
        keeper_link_update(&store->keeper, name);
    else
        service_notify("FDSTOREREMOVE=1\nFDNAME=%s", name);
}
