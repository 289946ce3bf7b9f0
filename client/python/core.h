/* The objects of shmheap._core. Memory is kept valid by references alone:
 *
 *     Block ---> Hold ---> Connection <--- Channel
 *     view  -----^
 *
 * A Hold drops its hold, and a Connection or a Channel closes its handle, only when it is
 * deallocated. Closing something early drops a reference, so it cannot take memory from under a
 * view, or a handle from under a thread that waits without the GIL.
 *
 * The lists are guarded by the GIL. */
#pragma once

#include "client/python/layout.h"

#include <shmheap.h>
#include <sys/queue.h>

struct connection {
    PyObject base;
    shmheap *heap;
    PyObject *origin; /* what another process needs to connect; None for a private heap */
    bool read_only;
    bool lost; /* in a forked child that could not take holds of its own */
    LIST_HEAD(, hold) holds;
    LIST_ENTRY(connection) link;
};

struct hold {
    PyObject base;
    struct connection *connection;
    char *address;
    shmheap_ref ref;     /* during a fork */
    struct block *block; /* NULL once that has been freed */
    struct layout layout;
    LIST_ENTRY(hold) link;
};

struct block {
    PyObject base;
    struct hold *hold; /* NULL once it has been freed */
    struct hold *lent; /* to a view that does not say when it ends: see block_get_buffer() */
};

extern PyTypeObject array_type, block_type, channel_type, connection_type, hold_type;
extern PyObject *header_error;

/* For method tables, which declare every function with two arguments. */
#define METHOD(function) ((PyCFunction)(void (*)(void))(function))

/* Raises the exception for errno and shmheap_last_error(), and returns NULL. */
PyObject *raise_last_error(void);

/* An "O&" converter from a str to a name. */
struct name {
    char text[SHMHEAP_NAME_MAX + 1];
};
int name_convert(PyObject *object, void *name);

PyObject *connection_open(PyObject *module, PyObject *args);
PyObject *connection_open_private(PyObject *module, PyObject *args);

/* False, with an exception set, if it is lost. */
bool connection_check(const struct connection *connection);

/* Both take over the caller's hold on `address`, even if they fail. The second finds the layout in
 * the block, unless it is to be `raw`. */
PyObject *block_new(struct connection *connection, void *address, const struct layout *layout);
PyObject *block_load(struct connection *connection, void *address, size_t length, bool raw);

PyObject *block_allocate(struct connection *connection, const struct layout *layout, bool zero);
void block_free(struct block *block);

/* A borrowed reference, good until Python code next runs. Raises if the block has been freed. */
struct hold *block_hold(struct block *block);

/* Takes over the caller's hold on `address`, even if it fails. */
struct hold *hold_new(struct connection *connection, void *address, const struct layout *layout);
char *hold_data(const struct hold *hold);
int hold_fill(struct hold *hold, PyObject *value);

/* Nothing but the caller may refer to the Hold. */
int hold_resize(struct hold *hold, const struct layout *layout);

/* Has forked children take over the connection's holds, until it is removed. */
int fork_add(struct connection *connection);
void fork_remove(struct connection *connection);

/* For os.register_at_fork(). */
PyObject *fork_begin(PyObject *module, PyObject *unused);
PyObject *fork_end(PyObject *module, PyObject *unused);
