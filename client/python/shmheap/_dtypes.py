"""The names of element types, from the ways in which users and buffers give them."""
import importlib
import sys

_BUILT_IN: dict[type, str] = {bool: "bool", int: "int64", float: "float64", complex: "complex128"}
_NAMES = {
    "bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64",
    "float16", "float32", "float64", "complex64", "complex128",
}
_KINDS = {
    **dict.fromkeys("bhilqn", "int"),
    **dict.fromkeys("BHILQNc", "uint"),
    **dict.fromkeys("efd", "float"),
    **dict.fromkeys(("Zf", "Zd"), "complex"),
}
_NATIVE_ORDER = "@=" + ("<" if sys.byteorder == "little" else ">!")


def name_of(dtype: object) -> str:
    """Imports NumPy only for a spelling that needs it. The result may be one that is refused."""
    if isinstance(dtype, str) and dtype in _NAMES:
        return dtype
    if isinstance(dtype, type) and dtype in _BUILT_IN:
        return _BUILT_IN[dtype]
    try:
        numpy = importlib.import_module("numpy")
    except ImportError:
        return str(dtype)
    return str(numpy.dtype(dtype))


def name_in(view: memoryview) -> str:
    code = view.format.lstrip(_NATIVE_ORDER)
    if code in _KINDS:
        return f"{_KINDS[code]}{8 * view.itemsize}"
    return "bool" if code == "?" else view.format
