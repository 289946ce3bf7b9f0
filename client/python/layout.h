/* How a block's bytes are seen: as plain bytes, or as an array with a header in front of it.
 * Functions that fail return -1 with a Python exception set. */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <stdbool.h>
#include <stdint.h>

enum {
    LAYOUT_DIMENSIONS_MAX = 14,
    LAYOUT_ITEM_MAX = 16,
};

struct dtype {
    const char *name;   /* NumPy's */
    const char *format; /* the buffer protocol's */
    char kind;
    uint8_t size;
};

struct layout {
    const struct dtype *dtype;
    bool is_array; /* otherwise it is one dimension of uint8, with no header */
    int ndim;
    Py_ssize_t shape[LAYOUT_DIMENSIONS_MAX];
    Py_ssize_t strides[LAYOUT_DIMENSIONS_MAX];
    Py_ssize_t data_bytes;
};

void layout_init_bytes(struct layout *layout, size_t size);

/* Makes it an array of the dtype with this name. Its shape must be set next. */
int layout_set_dtype(struct layout *layout, const char *name);

/* `shape` is an int or, for an array, a sequence of them. */
int layout_set_shape(struct layout *layout, PyObject *shape);

size_t layout_data_offset(const struct layout *layout);
size_t layout_block_bytes(const struct layout *layout);

/* Writes the header, if it is an array. */
void layout_store(const struct layout *layout, void *block);

/* Finds out what a block holds, which may be anything and may be changing. Returns NULL, or what is
 * wrong with its header, in which case `layout` is the plain bytes. It sets no exception. */
const char *layout_load(struct layout *layout, const void *block, size_t length);

/* Converts `value` to one element. */
int layout_pack(const struct layout *layout, PyObject *value, char item[LAYOUT_ITEM_MAX]);
