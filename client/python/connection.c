/* Connection: one handle on a heap. shmheap.Heap is its public face. */
#include "client/python/core.h"

/* Takes over the result of a call that opens a heap. */
static PyObject *connection_new(shmheap *heap, PyObject *origin)
{
    if (!heap)
        return raise_last_error();

    struct connection *self = (struct connection *)PyType_GenericAlloc(&connection_type, 0);

    if (!self) {
        shmheap_close(heap);
        return NULL;
    }
    self->heap = heap;
    self->origin = Py_NewRef(origin);
    self->read_only = shmheap_is_read_only(heap);
    if (fork_add(self) < 0)
        Py_CLEAR(self);
    return (PyObject *)self;
}

PyObject *connection_open(PyObject *Py_UNUSED(module), PyObject *args)
{
    struct shmheap_connect_opts opts = {.size = sizeof(opts)};
    struct name name;
    PyObject *origin;
    int read_only;

    if (!PyArg_ParseTuple(args, "O&yzpiO:connect", name_convert, &name, &opts.socket_path,
                          &opts.client_name, &read_only, &opts.timeout_ms, &origin))
        return NULL;
    opts.flags = read_only ? SHMHEAP_CONNECT_READ_ONLY : 0;

    PyThreadState *thread = PyEval_SaveThread();
    shmheap *heap = shmheap_connect(name.text, &opts);

    PyEval_RestoreThread(thread);
    return connection_new(heap, origin);
}

PyObject *connection_open_private(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_ssize_t size;

    if (!PyArg_ParseTuple(args, "n:private", &size))
        return NULL;
    return connection_new(shmheap_private((size_t)Py_MAX(size, 0), NULL), Py_None);
}

static void connection_dealloc(struct connection *self)
{
    fork_remove(self);
    shmheap_close(self->heap);
    Py_DECREF(self->origin);
    Py_TYPE(self)->tp_free(self);
}

bool connection_check(const struct connection *connection)
{
    if (connection->lost)
        PyErr_SetString(PyExc_ValueError,
                        "this process could not keep the heap when it was forked; connect again");
    return !connection->lost;
}

/* A reader's calls wait for the daemon. A writer's take less time than giving up the GIL would. */
static PyThreadState *call_begin(const struct connection *self)
{
    return self->read_only ? PyEval_SaveThread() : NULL;
}

static void call_end(PyThreadState *thread)
{
    if (thread)
        PyEval_RestoreThread(thread);
}

static PyObject *connection_allocate(struct connection *self, PyObject *args)
{
    struct layout layout;
    const char *dtype;
    PyObject *shape;
    int zero;

    layout_init_bytes(&layout, 0);
    if (!PyArg_ParseTuple(args, "Ozp", &shape, &dtype, &zero) || !connection_check(self) ||
        (dtype && layout_set_dtype(&layout, dtype) < 0) || layout_set_shape(&layout, shape) < 0)
        return NULL;
    return block_allocate(self, &layout, zero);
}

static PyObject *connection_lookup(struct connection *self, PyObject *args)
{
    struct name name;
    size_t length;
    int raw;

    if (!PyArg_ParseTuple(args, "O&p", name_convert, &name, &raw) || !connection_check(self))
        return NULL;

    PyThreadState *thread = call_begin(self);
    void *address = shmheap_lookup(self->heap, name.text, &length);

    call_end(thread);
    if (address)
        return block_load(self, address, length, raw);
    if (errno != ENOENT)
        return raise_last_error();
    PyErr_SetObject(PyExc_KeyError, PyTuple_GET_ITEM(args, 0));
    return NULL;
}

static PyObject *connection_acquire(struct connection *self, PyObject *args)
{
    PyObject *number;
    int raw;

    if (!PyArg_ParseTuple(args, "O!p", &PyLong_Type, &number, &raw) || !connection_check(self))
        return NULL;

    shmheap_ref ref = PyLong_AsUnsignedLongLong(number);

    if (PyErr_Occurred())
        return NULL;

    PyThreadState *thread = call_begin(self);
    void *address = shmheap_acquire(self->heap, ref);
    size_t size = address ? shmheap_usable_size(self->heap, address) : 0;

    call_end(thread);
    if (size != 0)
        return block_load(self, address, size, raw);
    if (errno == ESTALE)
        PyErr_Format(PyExc_LookupError, "%s", shmheap_last_error());
    else
        raise_last_error();
    shmheap_free(self->heap, address);
    return NULL;
}

/* Removes a name with `remove`, and returns whether there was one. */
static PyObject *remove_name(struct connection *self, PyObject *text,
                             int (*remove)(shmheap *heap, const char *name))
{
    struct name name;

    if (!name_convert(text, &name) || !connection_check(self))
        return NULL;

    int status = remove(self->heap, name.text);

    return status == 0 || status == -ENOENT ? PyBool_FromLong(status == 0) : raise_last_error();
}

static PyObject *connection_unpublish(struct connection *self, PyObject *name)
{
    return remove_name(self, name, shmheap_unpublish);
}

static PyObject *connection_remove_channel(struct connection *self, PyObject *name)
{
    return remove_name(self, name, shmheap_channel_remove);
}

static int append_name(void *list, const char *name, size_t Py_UNUSED(length))
{
    PyObject *text = PyUnicode_DecodeUTF8(name, (Py_ssize_t)strlen(name), "surrogateescape");
    int status = text ? PyList_Append(list, text) : -1;

    Py_XDECREF(text);
    return status;
}

static PyObject *connection_names(struct connection *self, PyObject *Py_UNUSED(ignored))
{
    PyObject *list = connection_check(self) ? PyList_New(0) : NULL;

    if (!list || shmheap_list(self->heap, append_name, list) == 0)
        return list;
    if (!PyErr_Occurred())
        raise_last_error();
    Py_DECREF(list);
    return NULL;
}

static PyObject *connection_free_blocks(struct connection *self, PyObject *Py_UNUSED(ignored))
{
    for (struct hold *hold = LIST_FIRST(&self->holds), *next; hold; hold = next) {
        next = LIST_NEXT(hold, link);
        if (hold->block)
            block_free(hold->block);
    }
    Py_RETURN_NONE;
}

static PyObject *connection_get_origin(struct connection *self, void *Py_UNUSED(closure))
{
    return Py_NewRef(self->origin);
}

static PyObject *connection_get_read_only(struct connection *self, void *Py_UNUSED(closure))
{
    return PyBool_FromLong(self->read_only);
}

static PyMethodDef methods[] = {
    {"acquire", METHOD(connection_acquire), METH_VARARGS, NULL},
    {"allocate", METHOD(connection_allocate), METH_VARARGS, NULL},
    {"free_blocks", METHOD(connection_free_blocks), METH_NOARGS, NULL},
    {"lookup", METHOD(connection_lookup), METH_VARARGS, NULL},
    {"names", METHOD(connection_names), METH_NOARGS, NULL},
    {"remove_channel", METHOD(connection_remove_channel), METH_O, NULL},
    {"unpublish", METHOD(connection_unpublish), METH_O, NULL},
    {0},
};

static PyGetSetDef properties[] = {
    {.name = "origin", .get = (getter)connection_get_origin},
    {.name = "read_only", .get = (getter)connection_get_read_only},
    {0},
};

PyTypeObject connection_type = {
    .ob_base = {PyObject_HEAD_INIT(NULL) 0},
    .tp_name = "shmheap._core.Connection",
    .tp_basicsize = sizeof(struct connection),
    .tp_dealloc = (destructor)connection_dealloc,
    .tp_methods = methods,
    .tp_getset = properties,
};
