/* Block and Array: a reference to a Hold that can be given up early. */
#include "client/python/core.h"

PyObject *block_new(struct connection *connection, void *address, const struct layout *layout)
{
    struct hold *hold = hold_new(connection, address, layout);
    struct block *self =
        hold ? PyObject_New(struct block, layout->is_array ? &array_type : &block_type) : NULL;

    if (!self) {
        Py_XDECREF(hold);
        return NULL;
    }
    self->hold = hold;
    self->lent = NULL;
    hold->block = self;
    return &self->base;
}

PyObject *block_allocate(struct connection *connection, const struct layout *layout, bool zero)
{
    size_t size = layout_block_bytes(layout);
    void *address =
        zero ? shmheap_calloc(connection->heap, 1, size) : shmheap_alloc(connection->heap, size);

    if (!address)
        return raise_last_error();
    layout_store(layout, address);
    return block_new(connection, address, layout);
}

PyObject *block_load(struct connection *connection, void *address, size_t length, bool raw)
{
    struct layout layout;

    layout_init_bytes(&layout, length);

    const char *fault = raw ? NULL : layout_load(&layout, address, length);
    PyObject *block = block_new(connection, address, &layout);

    if (!block || !fault)
        return block;

    /* The block goes with the exception, since a message cannot be received a second time. */
    PyObject *error = PyObject_CallFunction(
        header_error, "N", PyUnicode_FromFormat("cannot read the array's header: %s", fault));

    if (error && PyObject_SetAttrString(error, "block", block) == 0)
        PyErr_SetObject(header_error, error);
    Py_XDECREF(error);
    Py_DECREF(block);
    return NULL;
}

void block_free(struct block *block)
{
    if (block->hold)
        block->hold->block = NULL;
    Py_CLEAR(block->hold);
}

static void block_dealloc(struct block *self)
{
    block_free(self);
    Py_XDECREF(self->lent);
    Py_TYPE(self)->tp_free(self);
}

struct hold *block_hold(struct block *block)
{
    if (block->hold)
        return connection_check(block->hold->connection) ? block->hold : NULL;
    PyErr_SetString(PyExc_ValueError, "the block has been freed or sent, or its heap closed");
    return NULL;
}

static int block_get_buffer(struct block *self, Py_buffer *view, int flags)
{
    view->obj = NULL;
    if (!block_hold(self) || PyObject_GetBuffer(&self->hold->base, view, flags) < 0)
        return -1;
    /* numpy.ndarray(buffer=block) makes this request, releases the buffer at once, and goes on
     * using the memory with only a reference to the block. */
    if ((flags & ~PyBUF_WRITABLE) == PyBUF_ANY_CONTIGUOUS && !self->lent)
        self->lent = (struct hold *)Py_NewRef(self->hold);
    return 0;
}

/* Never called, since a buffer belongs to the Hold. But numpy.frombuffer() keeps its buffer only if
 * the type has this function. */
static void block_release_buffer(PyObject *Py_UNUSED(self), Py_buffer *Py_UNUSED(view))
{
}

static PyObject *block_free_method(struct block *self, PyObject *Py_UNUSED(ignored))
{
    block_free(self);
    Py_RETURN_NONE;
}

static PyObject *block_enter(struct block *self, PyObject *Py_UNUSED(ignored))
{
    return block_hold(self) ? Py_NewRef(self) : NULL;
}

static PyObject *block_fill(struct block *self, PyObject *value)
{
    return block_hold(self) && hold_fill(self->hold, value) == 0 ? Py_NewRef(Py_None) : NULL;
}

static PyObject *block_resize(struct block *self, PyObject *shape)
{
    if (!block_hold(self))
        return NULL;

    struct layout layout = self->hold->layout;

    /* Converting the shape runs Python code, which may free the block. */
    if (layout_set_shape(&layout, shape) < 0 || !block_hold(self))
        return NULL;
    if (Py_REFCNT(self->hold) > 1)
        return PyErr_Format(PyExc_BufferError, "cannot resize a block while it has views");
    return hold_resize(self->hold, &layout) == 0 ? Py_NewRef(Py_None) : NULL;
}

static PyObject *block_share(struct block *self, PyObject *Py_UNUSED(ignored))
{
    struct hold *hold = block_hold(self);

    if (!hold)
        return NULL;

    shmheap_ref ref = shmheap_share(hold->connection->heap, hold->address);

    return ref != 0 ? PyLong_FromUnsignedLongLong(ref) : raise_last_error();
}

static PyObject *block_publish(struct block *self, PyObject *text)
{
    struct name name;
    struct hold *hold = name_convert(text, &name) ? block_hold(self) : NULL;

    if (!hold)
        return NULL;
    if (shmheap_publish(hold->connection->heap, name.text, hold->address,
                        layout_block_bytes(&hold->layout)) < 0)
        return raise_last_error();
    Py_RETURN_NONE;
}

/* Copies in a buffer of the same size, whatever its strides. */
static PyObject *block_assign(struct block *self, PyObject *source)
{
    Py_buffer view;

    if (PyObject_GetBuffer(source, &view, PyBUF_FULL_RO) < 0)
        return NULL;

    struct hold *hold = block_hold(self);

    if (hold && hold->connection->read_only)
        PyErr_SetString(PyExc_TypeError, "cannot modify read-only memory");
    else if (hold)
        PyBuffer_ToContiguous(hold_data(hold), &view, hold->layout.data_bytes, 'C');
    PyBuffer_Release(&view);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *block_copy(struct block *self, PyObject *Py_UNUSED(memo))
{
    struct hold *hold = block_hold(self);
    PyObject *copy = hold ? block_allocate(hold->connection, &hold->layout, false) : NULL;

    if (copy)
        memcpy(hold_data(((struct block *)copy)->hold), hold_data(hold),
               (size_t)hold->layout.data_bytes);
    return copy;
}

/* NumPy calls this once it has failed to get a buffer. Without it, numpy.asarray() would hide the
 * error and wrap a freed block in an array of objects. */
static PyObject *block_to_numpy(PyObject *self, PyObject *args, PyObject *keywords)
{
    PyObject *view = PyMemoryView_FromObject(self);
    PyObject *numpy = view ? PyImport_ImportModule("numpy") : NULL;
    PyObject *array = numpy ? PyObject_CallMethod(numpy, "asarray", "(O)", view) : NULL;
    PyObject *convert = array ? PyObject_GetAttrString(array, "__array__") : NULL;
    PyObject *result = convert ? PyObject_Call(convert, args, keywords) : NULL;

    Py_XDECREF(convert);
    Py_XDECREF(array);
    Py_XDECREF(numpy);
    Py_XDECREF(view);
    return result;
}

static Py_ssize_t block_length(struct block *self)
{
    if (!block_hold(self))
        return -1;
    if (self->hold->layout.ndim > 0)
        return self->hold->layout.shape[0];
    PyErr_SetString(PyExc_TypeError, "an array of no dimensions has no length");
    return -1;
}

static PyObject *block_get_item(PyObject *self, PyObject *key)
{
    PyObject *view = PyMemoryView_FromObject(self);
    PyObject *item = view ? PyObject_GetItem(view, key) : NULL;

    Py_XDECREF(view);
    return item;
}

static int block_set_item(PyObject *self, PyObject *key, PyObject *value)
{
    PyObject *view = PyMemoryView_FromObject(self);
    int status = view ? Py_TYPE(view)->tp_as_mapping->mp_ass_subscript(view, key, value) : -1;

    Py_XDECREF(view);
    return status;
}

static PyObject *block_iterate(PyObject *self)
{
    PyObject *view = PyMemoryView_FromObject(self);
    PyObject *iterator = view ? PyObject_GetIter(view) : NULL;

    Py_XDECREF(view);
    return iterator;
}

static PyObject *block_get_freed(struct block *self, void *Py_UNUSED(closure))
{
    return PyBool_FromLong(!self->hold || self->hold->connection->lost);
}

static PyObject *block_get_nbytes(struct block *self, void *Py_UNUSED(closure))
{
    return block_hold(self) ? PyLong_FromSsize_t(self->hold->layout.data_bytes) : NULL;
}

static PyObject *block_get_connection(struct block *self, void *Py_UNUSED(closure))
{
    return block_hold(self) ? Py_NewRef(self->hold->connection) : NULL;
}

static PyObject *array_get_dtype(struct block *self, void *Py_UNUSED(closure))
{
    return block_hold(self) ? PyUnicode_FromString(self->hold->layout.dtype->name) : NULL;
}

static PyObject *array_get_shape(PyObject *self, void *Py_UNUSED(closure))
{
    PyObject *view = PyMemoryView_FromObject(self);
    PyObject *shape = view ? PyObject_GetAttrString(view, "shape") : NULL;

    Py_XDECREF(view);
    return shape;
}

static PyObject *block_repr(struct block *self)
{
    if (!self->hold || self->hold->connection->lost)
        return PyUnicode_FromFormat("<%s, freed>", Py_TYPE(self)->tp_name);
    if (!self->hold->layout.is_array)
        return PyUnicode_FromFormat("<shmheap.Block of %zd bytes>", self->hold->layout.data_bytes);

    const char *dtype = self->hold->layout.dtype->name;
    PyObject *shape = array_get_shape(&self->base, NULL);
    PyObject *text = shape ? PyUnicode_FromFormat("<shmheap.Array %R of %s>", shape, dtype) : NULL;

    Py_XDECREF(shape);
    return text;
}

static PyMethodDef methods[] = {
    {"copy", METHOD(block_copy), METH_NOARGS,
     "copy($self, /)\n--\n\nReturn a new block of the same heap with the same contents."},
    {"fill", METHOD(block_fill), METH_O, "fill($self, value, /)\n--\n\nSet every element."},
    {"free", METHOD(block_free_method), METH_NOARGS,
     "free($self, /)\n--\n\nDrop the hold: now or, if there are views, with the last of them."},
    {"resize", METHOD(block_resize), METH_O,
     "resize($self, shape, /)\n--\n\nChange the size or shape. The elements keep their flat order, "
     "and new ones are zero.\nA shared block is copied, and its other holders keep the original."},
    {"share", METHOD(block_share), METH_NOARGS,
     "share($self, /)\n--\n\nReturn the ref, for Heap.acquire(). A ref is not a hold."},
    {"_assign", METHOD(block_assign), METH_O, NULL},
    {"_publish", METHOD(block_publish), METH_O, NULL},
    {"__array__", METHOD(block_to_numpy), METH_VARARGS | METH_KEYWORDS, NULL},
    {"__copy__", METHOD(block_copy), METH_NOARGS, NULL},
    {"__deepcopy__", METHOD(block_copy), METH_O, NULL},
    {"__enter__", METHOD(block_enter), METH_NOARGS, NULL},
    {"__exit__", METHOD(block_free_method), METH_VARARGS, NULL},
    {0},
};

static PyGetSetDef block_properties[] = {
    {.name = "freed", .get = (getter)block_get_freed, .doc = "Whether it can no longer be used."},
    {.name = "nbytes", .get = (getter)block_get_nbytes, .doc = "The size of the data in bytes."},
    {.name = "_connection", .get = (getter)block_get_connection},
    {0},
};

static PyGetSetDef array_properties[] = {
    {.name = "dtype", .get = (getter)array_get_dtype, .doc = "NumPy's name for the element type."},
    {.name = "shape", .get = array_get_shape, .doc = "The length of each dimension."},
    {0},
};

static PyBufferProcs buffer = {(getbufferproc)block_get_buffer, block_release_buffer};
static PyMappingMethods mapping = {(lenfunc)block_length, block_get_item, block_set_item};

PyTypeObject block_type = {
    .ob_base = {PyObject_HEAD_INIT(NULL) 0},
    .tp_name = "shmheap.Block",
    .tp_doc = "A hold on a block of a heap. It is a buffer, and is indexed like a memoryview.",
    .tp_basicsize = sizeof(struct block),
    .tp_dealloc = (destructor)block_dealloc,
    .tp_repr = (reprfunc)block_repr,
    .tp_as_buffer = &buffer,
    .tp_as_mapping = &mapping,
    .tp_iter = block_iterate,
    .tp_methods = methods,
    .tp_getset = block_properties,
};

PyTypeObject array_type = {
    .ob_base = {PyObject_HEAD_INIT(NULL) 0},
    .tp_name = "shmheap.Array",
    .tp_doc = "A block that has a shape and a dtype, and keeps them when published or sent.",
    .tp_base = &block_type,
    .tp_getset = array_properties,
};
