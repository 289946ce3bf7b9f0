#include "client/belfry.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/error.h"
#include "client/process.h"

struct belfry {
    struct doorbells doorbells; /* first: a pointer to it is one to the belfry */
    bool local;                 /* it has no case, and is not on the list */
    int case_fd;
    ino_t case_inode;
    size_t users;
    LIST_ENTRY(belfry) link;
};

/* Under LOCK_ROSTER. A forked child inherits the descriptors along with the list. */
static LIST_HEAD(, belfry) belfries;

static ino_t socket_inode(int fd)
{
    struct stat status;

    return fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode) ? status.st_ino : 0;
}

static bool has_case(const struct belfry *belfry)
{
    return socket_inode(belfry->case_fd) == belfry->case_inode;
}

static struct belfry *belfry_find(const struct belfry *fresh)
{
    struct belfry *belfry;

    LIST_FOREACH(belfry, &belfries, link)
    {
        /* If it has this very number, the program had closed it, and the doorbells too. */
        if (belfry->case_fd == fresh->case_fd)
            belfry->case_fd = -1;
        if (belfry->case_inode == fresh->case_inode && has_case(belfry))
            break;
    }
    return belfry;
}

/* Memory is allocated and freed outside the lock, since malloc() may be built on the library. */
struct doorbells *belfry_join(int case_fd)
{
    struct belfry *fresh = case_fd >= 0 ? calloc(1, sizeof(*fresh)) : NULL;
    struct belfry *belfry = NULL;

    if (fresh) {
        fresh->case_fd = case_fd;
        fresh->case_inode = socket_inode(case_fd);
        process_lock(LOCK_ROSTER);
        if (!(belfry = belfry_find(fresh))) {
            LIST_INSERT_HEAD(&belfries, fresh, link);
            belfry = fresh;
        }
        belfry->users++;
        process_unlock(LOCK_ROSTER);
    }
    if (case_fd >= 0 && (!fresh || belfry != fresh)) {
        close(case_fd);
        free(fresh);
    }
    return belfry ? &belfry->doorbells : NULL;
}

struct doorbells *belfry_new_local(void)
{
    struct belfry *belfry = calloc(1, sizeof(*belfry));

    if (!belfry)
        return NULL;
    belfry->local = true;
    return &belfry->doorbells;
}

void belfry_leave(struct doorbells *doorbells)
{
    struct belfry *belfry = (struct belfry *)doorbells;

    if (!belfry)
        return;
    if (belfry->local) {
        doorbells_close(doorbells);
        free(belfry);
        return;
    }
    process_lock(LOCK_ROSTER);

    bool last = --belfry->users == 0;

    if (last)
        LIST_REMOVE(belfry, link);
    process_unlock(LOCK_ROSTER);
    if (!last)
        return;
    /* Without the case, the other numbers may be the program's own eventfds by now. */
    if (has_case(belfry)) {
        doorbells_close(doorbells);
        close(belfry->case_fd);
    }
    free(belfry);
}

static bool is_short_of_fds(struct belfry *belfry)
{
    if (belfry->local)
        return !doorbells_make(&belfry->doorbells);
    return has_case(belfry) && !doorbells_unpack(&belfry->doorbells, belfry->case_fd) &&
           errno == EMFILE;
}

int belfry_unpack(struct doorbells *doorbells)
{
    struct belfry *belfry = (struct belfry *)doorbells;

    if (!belfry || doorbells->unpacked)
        return 0;
    process_lock(LOCK_ROSTER);

    bool short_of_fds = !doorbells->unpacked && is_short_of_fds(belfry);

    process_unlock(LOCK_ROSTER);
    if (short_of_fds)
        return error_format(EMFILE, "channels need %d descriptors; close some or raise ulimit -n",
                            DOORBELL_COUNT);
    return 0;
}
