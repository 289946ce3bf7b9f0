/* Hold: one hold on a block, and the object that every view of it refers to. */
#include "client/python/core.h"

enum {
    FILL_CHUNK = 16 << 10, /* copied again and again, so it should stay in the first-level cache */
    FILL_WITHOUT_GIL_MIN = 1 << 20,
};

struct hold *hold_new(struct connection *connection, void *address, const struct layout *layout)
{
    struct hold *self = PyObject_New(struct hold, &hold_type);

    if (!self) {
        shmheap_free(connection->heap, address);
        return NULL;
    }
    self->connection = (struct connection *)Py_NewRef(connection);
    self->address = address;
    self->block = NULL;
    self->layout = *layout;
    LIST_INSERT_HEAD(&connection->holds, self, link);
    return self;
}

static void hold_dealloc(struct hold *self)
{
    LIST_REMOVE(self, link);
    if (!self->connection->lost)
        shmheap_free(self->connection->heap, self->address);
    Py_DECREF(self->connection);
    Py_TYPE(self)->tp_free(self);
}

char *hold_data(const struct hold *hold)
{
    return hold->address + layout_data_offset(&hold->layout);
}

static void repeat(char *data, size_t size, const char *item, size_t item_size)
{
    if (size == 0)
        return;
    if (memcmp(item, item + 1, item_size - 1) == 0) {
        memset(data, item[0], size);
        return;
    }
    memcpy(data, item, item_size);
    for (size_t done = item_size, step; done < size; done += step) {
        step = Py_MIN(Py_MIN(done, (size_t)FILL_CHUNK), size - done);
        memcpy(data + done, data, step);
    }
}

int hold_fill(struct hold *hold, PyObject *value)
{
    char item[LAYOUT_ITEM_MAX];

    if (hold->connection->read_only) {
        PyErr_SetString(PyExc_TypeError, "cannot modify read-only memory");
        return -1;
    }
    /* Converting the value runs Python code, and so do other threads. */
    Py_INCREF(hold);

    int status = layout_pack(&hold->layout, value, item);

    if (status == 0) {
        size_t size = (size_t)hold->layout.data_bytes;
        PyThreadState *thread = size >= FILL_WITHOUT_GIL_MIN ? PyEval_SaveThread() : NULL;

        repeat(hold_data(hold), size, item, hold->layout.dtype->size);
        if (thread)
            PyEval_RestoreThread(thread);
    }
    Py_DECREF(hold);
    return status;
}

int hold_resize(struct hold *hold, const struct layout *layout)
{
    shmheap *heap = hold->connection->heap;
    size_t size = layout_block_bytes(layout);
    size_t kept = Py_MIN(size, layout_block_bytes(&hold->layout));
    char *address = shmheap_realloc(heap, hold->address, size);

    /* The other holders of a shared block keep it as it is. */
    if (!address && errno == EBUSY && (address = shmheap_alloc(heap, size))) {
        memcpy(address, hold->address, kept);
        shmheap_free(heap, hold->address);
    }
    if (!address) {
        raise_last_error();
        return -1;
    }
    memset(address + kept, 0, size - kept);
    layout_store(layout, address);
    hold->address = address;
    hold->layout = *layout;
    return 0;
}

static bool asks_for(int flags, int request)
{
    return (flags & request) == request;
}

static int hold_get_buffer(struct hold *self, Py_buffer *view, int flags)
{
    struct layout *layout = &self->layout;

    if (PyBuffer_FillInfo(view, &self->base, hold_data(self), layout->data_bytes,
                          self->connection->read_only, flags) < 0) {
        view->obj = NULL;
        return -1;
    }
    /* Whoever asks for no shape gets plain bytes. */
    if (!asks_for(flags, PyBUF_ND))
        return 0;
    view->itemsize = layout->dtype->size;
    view->format = asks_for(flags, PyBUF_FORMAT) ? (char *)layout->dtype->format : NULL;
    view->ndim = layout->ndim;
    view->shape = layout->ndim > 0 ? layout->shape : NULL;
    view->strides = layout->ndim > 0 && asks_for(flags, PyBUF_STRIDES) ? layout->strides : NULL;
    if (asks_for(flags, PyBUF_F_CONTIGUOUS) && !PyBuffer_IsContiguous(view, 'F')) {
        Py_CLEAR(view->obj);
        PyErr_SetString(PyExc_BufferError, "the array is in C order, not in Fortran order");
        return -1;
    }
    return 0;
}

static PyBufferProcs buffer = {.bf_getbuffer = (getbufferproc)hold_get_buffer};

PyTypeObject hold_type = {
    .ob_base = {PyObject_HEAD_INIT(NULL) 0},
    .tp_name = "shmheap._core.Hold",
    .tp_basicsize = sizeof(struct hold),
    .tp_dealloc = (destructor)hold_dealloc,
    .tp_as_buffer = &buffer,
};
