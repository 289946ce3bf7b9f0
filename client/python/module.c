/* The module shmheap._core, and the conversions that its types share. */
#include "client/python/core.h"

PyObject *header_error;

PyObject *raise_last_error(void)
{
    int number = errno;
    const char *cause = shmheap_last_error();
    PyObject *text = PyUnicode_DecodeUTF8(cause, (Py_ssize_t)strlen(cause), "backslashreplace");

    if (!text)
        return NULL;
    if (number == ENOMEM || number == EDQUOT) {
        PyErr_SetObject(PyExc_MemoryError, text);
    } else if (number == EINVAL) {
        PyErr_SetObject(PyExc_ValueError, text);
    } else {
        /* OSError picks the subclass for the number. */
        PyObject *error = PyObject_CallFunction(
            number == EROFS ? PyExc_PermissionError : PyExc_OSError, "iO", number, text);

        if (error)
            PyErr_SetObject((PyObject *)Py_TYPE(error), error);
        Py_XDECREF(error);
    }
    Py_DECREF(text);
    return NULL;
}

int name_convert(PyObject *object, void *name)
{
    if (!PyUnicode_Check(object)) {
        PyErr_Format(PyExc_TypeError, "a name is a str, not %.100s", Py_TYPE(object)->tp_name);
        return 0;
    }

    PyObject *bytes = PyUnicode_AsEncodedString(object, "utf-8", "surrogateescape");

    if (!bytes)
        return 0;

    size_t size = (size_t)PyBytes_GET_SIZE(bytes);
    bool valid = size > 0 && size <= SHMHEAP_NAME_MAX && strlen(PyBytes_AS_STRING(bytes)) == size;

    if (valid)
        memcpy(((struct name *)name)->text, PyBytes_AS_STRING(bytes), size + 1);
    else
        PyErr_Format(PyExc_ValueError, "a name has 1 to %d bytes, and no NUL", SHMHEAP_NAME_MAX);
    Py_DECREF(bytes);
    return valid;
}

static PyObject *is_name(PyObject *Py_UNUSED(module), PyObject *text)
{
    struct name name;

    if (name_convert(text, &name))
        Py_RETURN_TRUE;
    if (!PyErr_ExceptionMatches(PyExc_ValueError))
        return NULL;
    PyErr_Clear();
    Py_RETURN_FALSE;
}

static PyMethodDef functions[] = {
    {"connect", connection_open, METH_VARARGS, NULL},
    {"fork_begin", fork_begin, METH_NOARGS, NULL},
    {"fork_end", fork_end, METH_NOARGS, NULL},
    {"is_name", is_name, METH_O, NULL},
    {"private", connection_open_private, METH_VARARGS, NULL},
    {0},
};

static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "shmheap._core",
    .m_size = -1,
    .m_methods = functions,
};

static int populate(PyObject *module)
{
    PyTypeObject *types[] = {&block_type, &array_type, &channel_type, &connection_type};

    for (size_t i = 0; i < Py_ARRAY_LENGTH(types); i++)
        if (PyModule_AddType(module, types[i]) < 0)
            return -1;
    header_error = PyErr_NewExceptionWithDoc(
        "shmheap.HeaderError",
        "A block begins like an array but is not a valid one. `block` has its plain bytes.",
        PyExc_ValueError, NULL);
    if (PyModule_AddObjectRef(module, "HeaderError", header_error) < 0 ||
        PyType_Ready(&hold_type) < 0)
        return -1;
    return PyModule_AddStringConstant(module, "version", shmheap_version());
}

PyMODINIT_FUNC PyInit__core(void);

PyMODINIT_FUNC PyInit__core(void)
{
    PyObject *module = PyModule_Create(&definition);

    if (module && populate(module) < 0)
        Py_CLEAR(module);
    return module;
}
