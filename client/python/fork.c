/* A forked child inherits blocks and views but, in C, no holds. So the parent shares every block
 * that it holds, and the child acquires them all before it runs any Python code.
 *
 * That happens in pthread_atfork() handlers, since other threads can still allocate and free while
 * Python's own hooks run. Those hooks only mark the fork as one that Python makes, with the GIL
 * held, and will go on running after. */
#include "client/python/core.h"

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sys/mman.h>

/* How long the parent waits, keeping its blocks, for a child that may have been stopped. */
enum {
    HANDOVER_MS = 5000
};

static LIST_HEAD(, connection) connections;
static _Thread_local bool python_forks;
static int handover[2] = {-1, -1}; /* a pipe that the child closes when it has its holds */
static char loss[256];             /* why it could not get them */

/* A child gets a copy of a private heap, holds included. */
static bool needs_handover(const struct connection *connection)
{
    return connection->origin != Py_None && !connection->lost;
}

static void share_holds(void)
{
    struct connection *connection;
    struct hold *hold;
    bool any = false;

    if (!python_forks)
        return;
    LIST_FOREACH(connection, &connections, link)
    {
        bool skip = !needs_handover(connection);

        LIST_FOREACH(hold, &connection->holds, link)
        {
            hold->ref = skip ? 0 : shmheap_share(connection->heap, hold->address);
            skip = hold->ref == 0;
            any |= !skip;
        }
    }
    if (!any || pipe2(handover, O_CLOEXEC) < 0)
        handover[0] = handover[1] = -1;
}

static void wait_for_child(void)
{
    int saved = errno;

    if (!python_forks || handover[0] < 0)
        return;

    struct pollfd end = {.fd = handover[0], .events = POLLIN};

    close(handover[1]);
    /* Each signal uses up a slice, so that a stream of them cannot prolong the wait. */
    for (int slice = 0; slice < HANDOVER_MS && poll(&end, 1, 1) <= 0; slice++)
        continue;
    close(handover[0]);
    errno = saved;
}

static bool acquire_all(struct connection *connection)
{
    struct hold *hold;

    LIST_FOREACH(hold, &connection->holds, link)
    {
        if (hold->ref == 0 || !shmheap_acquire(connection->heap, hold->ref)) {
            snprintf(loss, sizeof(loss), "%s",
                     hold->ref == 0 ? "the parent could not share them" : shmheap_last_error());
            return false;
        }
    }
    return true;
}

/* Views cannot be taken back, so the pages under them become this process's own. If there is no
 * memory for that, a fault is better than a write to what may be another's block. */
static void make_private(const struct hold *hold)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    char *start = hold->address - (uintptr_t)hold->address % page;
    size_t size = (size_t)(hold->address - start) + layout_block_bytes(&hold->layout);
    void *copy = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    size += -size % page;
    if (copy == MAP_FAILED || mremap(memcpy(copy, start, size), size, size,
                                     MREMAP_MAYMOVE | MREMAP_FIXED, start) == MAP_FAILED)
        mprotect(start, size, PROT_READ);
}

static void acquire_holds(void)
{
    struct connection *connection;
    struct hold *hold;

    if (!python_forks)
        return;
    LIST_FOREACH(connection, &connections, link)
    {
        if (!needs_handover(connection) || acquire_all(connection))
            continue;
        connection->lost = true;
        LIST_FOREACH(hold, &connection->holds, link)
        {
            if (!hold->block || Py_REFCNT(hold) > 1)
                make_private(hold);
        }
    }
    if (handover[0] >= 0) {
        close(handover[0]);
        close(handover[1]);
    }
}

int fork_add(struct connection *connection)
{
    static bool registered;

    LIST_INSERT_HEAD(&connections, connection, link);
    /* After the library's own, which it has by now, so that ours run while its locks are free. */
    if (!registered && pthread_atfork(share_holds, wait_for_child, acquire_holds) != 0) {
        PyErr_NoMemory();
        return -1;
    }
    registered = true;
    return 0;
}

void fork_remove(struct connection *connection)
{
    LIST_REMOVE(connection, link);
}

PyObject *fork_begin(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(unused))
{
    python_forks = true;
    loss[0] = '\0';
    Py_RETURN_NONE;
}

PyObject *fork_end(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(unused))
{
    python_forks = false;
    if (loss[0] != '\0' &&
        PyErr_WarnFormat(PyExc_RuntimeWarning, 1,
                         "shmheap: the forked child could not hold its parent's blocks, so they "
                         "count as freed and their views are private copies: %s",
                         loss) < 0)
        return NULL;
    Py_RETURN_NONE;
}
