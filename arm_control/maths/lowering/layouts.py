"""The C structs that `entry` reads, and a check that this Python and NumPy really have them.

Neither project promises them: CPython 3.14 put a hash before a tuple's items, and NumPy 2 widened
a dtype. Where the check fails, kernels are entered in numba's own way, which is only slower.
"""

import ctypes
import sys
from ctypes import c_byte, c_int, c_int64, c_ssize_t, c_void_p
from typing import Any

import numpy as np

Struct = dict[str, Any]
"""The names of a struct's first fields, in order, and their ctypes."""
INTEGERS = c_byte, c_int, c_int64, c_ssize_t
SIZES = ctypes.POINTER(c_ssize_t)
HEAD: Struct = {"references": c_ssize_t, "class": c_void_p}
TUPLE: Struct = {
    **HEAD, "length": c_ssize_t, **({"hash": c_ssize_t} if sys.version_info >= (3, 14) else {}),
    "items": c_void_p * 0,
}  # fmt: skip
DTYPE: Struct = {
    **HEAD, "scalar": c_void_p, "kind": c_byte, "code": c_byte, "order": c_byte, "number": c_int,
    **({"size": c_int} if np.__version__ < "2" else {"flags": c_int64, "size": c_ssize_t}),
}  # fmt: skip
ARRAY: Struct = {
    **HEAD, "data": c_void_p, "ndim": c_int, "shape": SIZES, "strides": SIZES,
    "base": c_void_p, "dtype": c_void_p, "flags": c_int,
}  # fmt: skip
CONTIGUOUS, WRITEABLE = {"C": 0x1, "F": 0x2, "A": 0}, 0x400
"""Bits of an array's flags."""


def layouts_hold() -> bool:
    """Read sample objects through the structs, and compare with what Python says of them."""
    if sys.implementation.name != "cpython":  # Elsewhere, id() is no address.
        return False
    locked = np.zeros((3, 5), order="F")
    locked.flags.writeable = False
    arrays = np.zeros((2, 3), np.int64), locked, np.zeros(7, [("x", ">f4", 3)])[::2]
    dtypes = (*(array.dtype for array in arrays), np.dtype(">f4"))
    return _tuple_fits(arrays) and all(map(_dtype_fits, dtypes)) and all(map(_array_fits, arrays))


def _read(value: object, struct: Struct) -> Any:
    """An object's fields; None if the struct is larger than it, or does not begin as it does."""
    layout: Any = type("Layout", (ctypes.Structure,), {"_fields_": list(struct.items())})
    if ctypes.sizeof(layout) > type(value).__basicsize__:
        return None
    fields = layout.from_address(id(value))
    return fields if getattr(fields, "class") == id(type(value)) else None


def _tuple_fits(sample: tuple[Any, ...]) -> bool:
    if (fields := _read(sample, TUPLE)) is None or fields.length != len(sample):
        return False
    items = (c_void_p * len(sample)).from_address(ctypes.addressof(fields.items))
    return list(items) == [id(item) for item in sample]


def _dtype_fits(sample: np.dtype[Any]) -> bool:
    expected = ord(sample.kind), ord(sample.byteorder), sample.itemsize
    fields = _read(sample, DTYPE)
    return fields is not None and (fields.kind, fields.order, fields.size) == expected


def _array_fits(sample: np.ndarray) -> bool:
    fields, flags = _read(sample, ARRAY), sample.flags
    bits = CONTIGUOUS["C"], CONTIGUOUS["F"], WRITEABLE
    return (
        fields is not None
        and (fields.data, fields.ndim) == (sample.ctypes.data, sample.ndim)
        and fields.dtype == id(sample.dtype)
        and [bool(fields.flags & bit) for bit in bits]
        == [flags.c_contiguous, flags.f_contiguous, flags.writeable]
        # Pointers are followed last, once the fields on both sides of them have been borne out.
        and tuple(fields.shape[: sample.ndim]) == sample.shape
        and tuple(fields.strides[: sample.ndim]) == sample.strides
    )
