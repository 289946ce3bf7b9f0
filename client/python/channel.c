/* Channel: one handle on a channel. shmheap.Channel is its public face. */
#include "client/python/core.h"

/* A wait is cut into slices. A signal usually ends one at once; the slice bounds the delay when it
 * comes just before the sleep or to another thread, and when another thread closes the channel. */
enum {
    SLICE_MS = 100
};

struct channel {
    PyObject base;
    struct connection *connection;
    shmheap_channel *handle;
    bool interrupted; /* for good: the channel is being closed */
};

/* A send if it begins with a block, and otherwise a receive. */
struct transfer {
    void *block;
    size_t length;
};

static PyObject *channel_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    struct shmheap_channel_opts opts = {.size = sizeof(opts)};
    struct connection *connection;
    struct name name;
    int broadcast, policy, capacity, subscribers, wait, create, subscribe, keep_latest, from_latest;

    if (!PyArg_ParseTuple(args, "O!O&piiiipppp", &connection_type, &connection, name_convert, &name,
                          &broadcast, &policy, &capacity, &subscribers, &wait, &create, &subscribe,
                          &keep_latest, &from_latest) ||
        !connection_check(connection))
        return NULL;
    if (capacity < 0 || subscribers < 0)
        return PyErr_Format(PyExc_ValueError, "capacity and max_subscribers cannot be negative");
    opts.kind = broadcast ? SHMHEAP_CHANNEL_BROADCAST : SHMHEAP_CHANNEL_QUEUE;
    opts.policy = (unsigned)policy;
    opts.capacity = (unsigned)capacity;
    opts.max_subscribers = (unsigned)subscribers;
    opts.wait = (unsigned)wait;
    opts.flags = SHMHEAP_CHANNEL_INTERRUPTIBLE | (create ? 0 : SHMHEAP_CHANNEL_EXISTING) |
                 (subscribe ? SHMHEAP_CHANNEL_SUBSCRIBE : 0) |
                 (keep_latest ? SHMHEAP_CHANNEL_KEEP_LATEST : 0) |
                 (from_latest ? SHMHEAP_CHANNEL_FROM_LATEST : 0);

    struct channel *self = (struct channel *)type->tp_alloc(type, 0);

    if (!self)
        return NULL;
    self->connection = (struct connection *)Py_NewRef(connection);
    self->handle = shmheap_channel_open(connection->heap, name.text, &opts);
    if (!self->handle) {
        raise_last_error();
        Py_CLEAR(self);
    }
    return (PyObject *)self;
}

static void channel_dealloc(struct channel *self)
{
    shmheap_channel_close(self->handle);
    Py_DECREF(self->connection);
    Py_TYPE(self)->tp_free(self);
}

static bool channel_check(const struct channel *self)
{
    if (self->interrupted)
        PyErr_SetString(PyExc_ValueError, "the channel is closed");
    return !self->interrupted && connection_check(self->connection);
}

static double now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

/* From None or seconds. */
static int timeout_convert(PyObject *object, void *timeout_ms)
{
    double seconds = object == Py_None ? INFINITY : PyFloat_AsDouble(object);

    *(double *)timeout_ms = seconds * 1e3;
    if (seconds >= 0)
        return 1;
    if (!PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "a timeout is None, or 0 or more seconds");
    return 0;
}

static bool attempt(struct channel *self, struct transfer *transfer, int timeout_ms)
{
    if (transfer->block)
        return shmheap_send(self->handle, transfer->block, transfer->length, timeout_ms) == 0;
    transfer->block = shmheap_recv(self->handle, &transfer->length, timeout_ms);
    return transfer->block != NULL;
}

static bool wait_for(struct channel *self, struct transfer *transfer, double timeout_ms)
{
    double deadline = now_ms() + timeout_ms;

    do {
        double left = deadline - now_ms();
        PyThreadState *thread = PyEval_SaveThread();
        bool done = attempt(self, transfer, left < SLICE_MS ? (int)Py_MAX(left, 0) + 1 : SLICE_MS);

        PyEval_RestoreThread(thread);
        if (done)
            return true;
        if (errno != EINTR && (errno != ETIMEDOUT || left < SLICE_MS)) {
            raise_last_error();
            return false;
        }
    } while (PyErr_CheckSignals() == 0 && channel_check(self));
    return false;
}

/* The first attempt keeps the GIL: getting it back can take milliseconds. */
static bool transfer_run(struct channel *self, struct transfer *transfer, double timeout_ms)
{
    if (attempt(self, transfer, 0))
        return true;
    if (errno == EAGAIN && timeout_ms > 0)
        return wait_for(self, transfer, timeout_ms);
    raise_last_error();
    return false;
}

/* What it sends is a second hold, so the block, its views and other threads keep the first. */
static PyObject *channel_send(struct channel *self, PyObject *args)
{
    shmheap *heap = self->connection->heap;
    struct block *block;
    double timeout_ms;

    if (!PyArg_ParseTuple(args, "O!O&", &block_type, &block, timeout_convert, &timeout_ms) ||
        !channel_check(self) || !block_hold(block))
        return NULL;

    shmheap_ref ref = shmheap_share(heap, block->hold->address);
    struct transfer transfer = {ref != 0 ? shmheap_acquire(heap, ref) : NULL,
                                layout_block_bytes(&block->hold->layout)};

    if (!transfer.block)
        return raise_last_error();
    if (transfer_run(self, &transfer, timeout_ms))
        Py_RETURN_NONE;
    shmheap_free(heap, transfer.block);
    return NULL;
}

static PyObject *channel_recv(struct channel *self, PyObject *args)
{
    struct transfer transfer = {0};
    double timeout_ms;
    int raw;

    if (!PyArg_ParseTuple(args, "O&p", timeout_convert, &timeout_ms, &raw) ||
        !channel_check(self) || !transfer_run(self, &transfer, timeout_ms))
        return NULL;
    return block_load(self->connection, transfer.block, transfer.length, raw);
}

static PyObject *descriptor(struct channel *self, int (*get)(shmheap_channel *channel))
{
    if (!channel_check(self))
        return NULL;

    int fd = get(self->handle);

    return fd >= 0 ? PyLong_FromLong(fd) : raise_last_error();
}

static PyObject *channel_recv_fd(struct channel *self, PyObject *Py_UNUSED(ignored))
{
    return descriptor(self, shmheap_channel_recv_fd);
}

static PyObject *channel_send_fd(struct channel *self, PyObject *Py_UNUSED(ignored))
{
    return descriptor(self, shmheap_channel_send_fd);
}

static PyObject *channel_stats(struct channel *self, PyObject *Py_UNUSED(ignored))
{
    struct shmheap_channel_stats stats = {.size = sizeof(stats)};

    if (!channel_check(self))
        return NULL;
    if (shmheap_channel_stat(self->handle, &stats) < 0)
        return raise_last_error();
    return Py_BuildValue("IIIKKK", stats.policy, stats.capacity, stats.subscribers,
                         (unsigned long long)stats.depth, (unsigned long long)stats.sent,
                         (unsigned long long)stats.dropped);
}

static PyObject *channel_interrupt(struct channel *self, PyObject *Py_UNUSED(ignored))
{
    self->interrupted = true;
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"interrupt", METHOD(channel_interrupt), METH_NOARGS, NULL},
    {"recv", METHOD(channel_recv), METH_VARARGS, NULL},
    {"recv_fd", METHOD(channel_recv_fd), METH_NOARGS, NULL},
    {"send", METHOD(channel_send), METH_VARARGS, NULL},
    {"send_fd", METHOD(channel_send_fd), METH_NOARGS, NULL},
    {"stats", METHOD(channel_stats), METH_NOARGS, NULL},
    {0},
};

PyTypeObject channel_type = {
    .ob_base = {PyObject_HEAD_INIT(NULL) 0},
    .tp_name = "shmheap._core.Channel",
    .tp_basicsize = sizeof(struct channel),
    .tp_new = channel_new,
    .tp_dealloc = (destructor)channel_dealloc,
    .tp_methods = methods,
};
