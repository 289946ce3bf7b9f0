#include "client/python/layout.h"

#include <stddef.h>

#define ARRAY_MAGIC "\x93SHMARR\n"

enum {
    ARRAY_VERSION = 1
};

/* A stored format, described in docs/python.md. */
struct array_header {
    char magic[8];
    uint16_t version;
    char kind;
    uint8_t item_size;
    uint32_t ndim;
    uint64_t shape[LAYOUT_DIMENSIONS_MAX];
};

_Static_assert(sizeof(struct array_header) == 128, "the elements begin at byte 128");
_Static_assert(offsetof(struct array_header, shape) == 16, "the header has no padding");

static const struct dtype dtypes[] = {
    {"uint8", "B", 'u', 1},      {"uint16", "H", 'u', 2},
    {"uint32", "I", 'u', 4},     {"uint64", sizeof(long) == 8 ? "L" : "Q", 'u', 8},
    {"int8", "b", 'i', 1},       {"int16", "h", 'i', 2},
    {"int32", "i", 'i', 4},      {"int64", sizeof(long) == 8 ? "l" : "q", 'i', 8},
    {"float16", "e", 'f', 2},    {"float32", "f", 'f', 4},
    {"float64", "d", 'f', 8},    {"bool", "?", 'b', 1},
    {"complex64", "Zf", 'c', 8}, {"complex128", "Zd", 'c', 16},
};

void layout_init_bytes(struct layout *layout, size_t size)
{
    layout->dtype = &dtypes[0];
    layout->is_array = false;
    layout->ndim = 1;
    layout->shape[0] = layout->data_bytes = (Py_ssize_t)size;
    layout->strides[0] = 1;
}

int layout_set_dtype(struct layout *layout, const char *name)
{
    for (size_t i = 0; i < Py_ARRAY_LENGTH(dtypes); i++) {
        if (strcmp(dtypes[i].name, name) == 0) {
            layout->dtype = &dtypes[i];
            layout->is_array = true;
            return 0;
        }
    }
    PyErr_Format(PyExc_TypeError,
                 "cannot store the dtype '%.100s'; use bool, or an int, uint, float or complex "
                 "type in the machine's byte order, such as 'float32'",
                 name);
    return -1;
}

/* Works out the strides and the size from the shape. False if either overflows. */
static bool measure(struct layout *layout)
{
    Py_ssize_t stride = layout->dtype->size;
    bool empty = false;

    for (int axis = layout->ndim - 1; axis >= 0; axis--) {
        Py_ssize_t count = layout->shape[axis];

        layout->strides[axis] = stride;
        empty |= count == 0;
        if (count != 0 && __builtin_mul_overflow(stride, count, &stride))
            return false;
    }
    layout->data_bytes = empty ? 0 : stride;
    return true;
}

static int set_axes(struct layout *layout, PyObject *counts)
{
    if (PyTuple_GET_SIZE(counts) > LAYOUT_DIMENSIONS_MAX) {
        PyErr_Format(PyExc_ValueError, "an array has at most %d dimensions", LAYOUT_DIMENSIONS_MAX);
        return -1;
    }
    layout->ndim = (int)PyTuple_GET_SIZE(counts);
    for (int axis = 0; axis < layout->ndim; axis++) {
        layout->shape[axis] =
            PyNumber_AsSsize_t(PyTuple_GET_ITEM(counts, axis), PyExc_OverflowError);
        if (layout->shape[axis] < 0) {
            if (!PyErr_Occurred())
                PyErr_SetString(PyExc_ValueError, "a size cannot be negative");
            return -1;
        }
    }
    if (measure(layout))
        return 0;
    PyErr_SetString(PyExc_OverflowError, "the array's size in bytes overflows");
    return -1;
}

int layout_set_shape(struct layout *layout, PyObject *shape)
{
    PyObject *counts = layout->is_array && PySequence_Check(shape) ? PySequence_Tuple(shape)
                                                                   : PyTuple_Pack(1, shape);
    int status = counts ? set_axes(layout, counts) : -1;

    Py_XDECREF(counts);
    return status;
}

size_t layout_data_offset(const struct layout *layout)
{
    return layout->is_array ? sizeof(struct array_header) : 0;
}

size_t layout_block_bytes(const struct layout *layout)
{
    return layout_data_offset(layout) + (size_t)layout->data_bytes;
}

void layout_store(const struct layout *layout, void *block)
{
    if (!layout->is_array)
        return;

    struct array_header header = {
        .version = ARRAY_VERSION,
        .kind = layout->dtype->kind,
        .item_size = layout->dtype->size,
        .ndim = (uint32_t)layout->ndim,
    };

    memcpy(header.magic, ARRAY_MAGIC, sizeof(header.magic));
    for (int axis = 0; axis < layout->ndim; axis++)
        header.shape[axis] = (uint64_t)layout->shape[axis];
    memcpy(block, &header, sizeof(header));
}

static const char *header_parse(struct layout *layout, const struct array_header *header,
                                size_t room)
{
    static const char too_large[] = "its shape needs more bytes than the block has";

    if (header->version != ARRAY_VERSION)
        return "its version is unknown; a newer shmheap may have written it";
    if (header->ndim > LAYOUT_DIMENSIONS_MAX)
        return "it has too many dimensions";

    *layout = (struct layout){.is_array = true, .ndim = (int)header->ndim};
    for (size_t i = 0; i < Py_ARRAY_LENGTH(dtypes); i++)
        if (dtypes[i].kind == header->kind && dtypes[i].size == header->item_size)
            layout->dtype = &dtypes[i];
    if (!layout->dtype)
        return "its dtype is unknown";
    for (int axis = 0; axis < layout->ndim; axis++) {
        if (header->shape[axis] > PY_SSIZE_T_MAX)
            return too_large;
        layout->shape[axis] = (Py_ssize_t)header->shape[axis];
    }
    return measure(layout) && (size_t)layout->data_bytes <= room ? NULL : too_large;
}

const char *layout_load(struct layout *layout, const void *block, size_t length)
{
    struct array_header header;
    struct layout array;

    layout_init_bytes(layout, length);
    if (length < sizeof(header.magic) || memcmp(block, ARRAY_MAGIC, sizeof(header.magic)) != 0)
        return NULL;
    if (length < sizeof(header))
        return "it is cut short";
    memcpy(&header, block, sizeof(header));
    /* Keeps the compiler from reading the block again in place of the copy that is checked. */
    __asm__ volatile("" : "+m"(header));

    const char *fault = header_parse(&array, &header, length - sizeof(header));

    if (!fault)
        *layout = array;
    return fault;
}

static int pack_integer(const struct dtype *dtype, PyObject *value, char *item)
{
    PyObject *number = PyNumber_Index(value);
    int spare = 64 - 8 * dtype->size;

    if (!number)
        return -1;

    bool is_signed = dtype->kind == 'i';
    uint64_t bits =
        is_signed ? (uint64_t)PyLong_AsLongLong(number) : PyLong_AsUnsignedLongLong(number);
    uint64_t kept =
        is_signed ? (uint64_t)((int64_t)(bits << spare) >> spare) : bits << spare >> spare;

    Py_DECREF(number);
    if (PyErr_Occurred() || kept != bits) {
        PyErr_Format(PyExc_OverflowError, "the value is out of range for %s", dtype->name);
        return -1;
    }
    memcpy(item, (char *)&bits + (PY_LITTLE_ENDIAN ? 0 : spare / 8), dtype->size);
    return 0;
}

static int pack_float(double value, int size, char *item)
{
    if (value == -1.0 && PyErr_Occurred())
        return -1;
    return (size == 2   ? PyFloat_Pack2
            : size == 4 ? PyFloat_Pack4
                        : PyFloat_Pack8)(value, item, PY_LITTLE_ENDIAN);
}

int layout_pack(const struct layout *layout, PyObject *value, char item[LAYOUT_ITEM_MAX])
{
    int size = layout->dtype->size;

    switch (layout->dtype->kind) {
    case 'b': {
        int truth = PyObject_IsTrue(value);

        item[0] = (char)truth;
        return truth < 0 ? -1 : 0;
    }
    case 'f':
        return pack_float(PyFloat_AsDouble(value), size, item);
    case 'c': {
        Py_complex number = PyComplex_AsCComplex(value);

        if (pack_float(number.real, size / 2, item) < 0)
            return -1;
        return pack_float(number.imag, size / 2, item + size / 2);
    }
    default:
        return pack_integer(layout->dtype, value, item);
    }
}
