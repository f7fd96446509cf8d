"""A quick way into a kernel.

At each call numba works out the type of every array, and wraps it to count references. For a
control step that costs more than the arithmetic. Here a call goes straight to the code that served
the last one, which checks the arguments itself as it reads them, and borrows the arrays.
Records are told apart by their size, and named tuples by what they hold.
"""

import ctypes
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import reduce, wraps
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, register_model, unbox
from numba.np.numpy_support import as_dtype

from arm_control.maths.lowering import layouts
from arm_control.maths.lowering.layouts import CONTIGUOUS, WRITEABLE, Struct

BORROWING = layouts.layouts_hold()
"""Whether this way in can be used. If not, numba's own is."""
_Mismatch = BufferError  # Compiled code can raise a built-in error alone, and no kernel uses this.
_CLASSES: dict[type, Any] = {
    types.Array: (np.ndarray,),
    types.BaseTuple: (tuple,),
    types.Boolean: (bool, np.bool_),
    types.Integer: (int, np.integer),
    types.Float: (float, int, np.floating, np.integer),
}
for _family, _classes in _CLASSES.items():  # Cached code finds them by name.
    binding.add_symbol(f"arm_control_any_{_family.__name__}", id(_classes))
    binding.add_symbol(f"arm_control_usual_{_family.__name__}", id(_classes[0]))

_BYTE, _INT, _SIZE = ir.IntType(8), ir.IntType(32), cgutils.intp_t
_POINTER, _SIZES = _BYTE.as_pointer(), _SIZE.as_pointer()
_IR_TYPES: dict[Any, Any] = {
    **{kind: ir.IntType(8 * ctypes.sizeof(kind)) for kind in layouts.INTEGERS},
    ctypes.c_void_p: _POINTER,
    layouts.SIZES: _SIZES,
    ctypes.c_void_p * 0: ir.ArrayType(_POINTER, 0),
}
_NATIVE = b"=|<" if sys.byteorder == "little" else b"=|>"


def direct(compiled: Any) -> Callable[..., Any]:
    """Call a dispatcher whose arguments are `Borrowed`. It is asked only for types that are new."""
    if not BORROWING:
        return wraps(compiled.py_func)(lambda *arguments: compiled(*arguments))

    def first(*arguments: Any) -> Any:
        raise _Mismatch

    entry = first

    @wraps(compiled.py_func)
    def call(*arguments: Any) -> Any:
        nonlocal entry
        try:
            return entry(*arguments)
        except _Mismatch:
            pass
        for version in list(compiled.overloads.values()):
            with suppress(_Mismatch):
                entry = version.entry_point
                return version.entry_point(*arguments)
        return compiled(*arguments)

    return call


class Borrowed(types.Type):
    """An argument of some numba type, to be read from Python by `_Reader`."""

    def __init__(self, kind: Any) -> None:
        self.kind = kind
        super().__init__(f"borrowed({kind})")


register_model(Borrowed)(lambda manager, borrowed: manager.lookup(borrowed.kind))


@unbox(Borrowed)
def _unbox(borrowed: Borrowed, value: Any, c: Any) -> Any:
    reader, builder = _Reader(c), c.builder
    result = cgutils.alloca_once(builder, c.context.get_value_type(borrowed.kind), zfill=True)
    failed = cgutils.alloca_once_value(builder, cgutils.false_bit)
    builder.store(reader.read(borrowed.kind, value), result)
    builder.branch(done := builder.append_basic_block())
    builder.position_at_end(reader.mismatch)
    c.pyapi.err_set_string(f"PyExc_{_Mismatch.__name__}", "a kernel cannot take these arguments")
    builder.store(cgutils.true_bit, failed)
    builder.branch(done)
    builder.position_at_end(done)
    return NativeValue(builder.load(result), is_error=builder.load(failed))


class _Reader:
    """Writes code that reads a Python object, and leaves for ``mismatch`` if it does not fit."""

    def __init__(self, c: Any) -> None:
        self._c, self._builder, self.mismatch = c, c.builder, c.builder.append_basic_block()

    def read(self, kind: Any, value: Any) -> Any:
        self._require_instance(value, next(each for each in _CLASSES if isinstance(kind, each)))
        if isinstance(kind, types.Array):
            return self._array(kind, value)
        if isinstance(kind, types.BaseTuple):
            self._require(self._field(value, layouts.TUPLE, "length"), [len(kind)])
            items = (self._field(value, layouts.TUPLE, "items", i) for i in range(len(kind)))
            return self._c.context.make_tuple(self._builder, kind, [*map(self.read, kind, items)])
        if kind == types.float64:  # numba's own way makes a new object first.
            number = self._c.pyapi.float_as_double(value)
            self._require(self._c.pyapi.c_api_error(), [0])
            return number
        scalar = self._c.unbox(kind, value)
        self._require(scalar.is_error, [0])
        return scalar.value

    def _array(self, kind: Any, value: Any) -> Any:
        builder, context, element = self._builder, self._c.context, as_dtype(kind.dtype)
        dtype, flags = (
            self._field(value, layouts.ARRAY, "dtype"),
            self._field(value, layouts.ARRAY, "flags"),
        )
        needed = CONTIGUOUS[kind.layout] | WRITEABLE * kind.mutable
        self._require(self._field(value, layouts.ARRAY, "ndim"), [kind.ndim])
        self._require(builder.and_(flags, _INT(needed)), [needed])
        self._require(self._field(dtype, layouts.DTYPE, "kind"), [ord(element.kind)])
        self._require(self._field(dtype, layouts.DTYPE, "size"), [element.itemsize])
        self._require(self._field(dtype, layouts.DTYPE, "order"), _NATIVE)
        shape, strides = (
            [builder.load(builder.gep(sizes, [_INT(i)])) for i in range(kind.ndim)]
            for sizes in (self._field(value, layouts.ARRAY, name) for name in ("shape", "strides"))
        )
        array = context.make_array(kind)(context, builder)
        data = builder.bitcast(self._field(value, layouts.ARRAY, "data"), array.data.type)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=element.itemsize, meminfo=None
        )
        return array._getvalue()

    def _field(self, value: Any, struct: Struct, name: str, *within: int) -> Any:
        layout = ir.LiteralStructType([_IR_TYPES[kind] for kind in struct.values()])
        pointer = self._builder.bitcast(value, layout.as_pointer())
        path = [_INT(index) for index in (0, list(struct).index(name), *within)]
        return self._builder.load(self._builder.gep(pointer, path))

    def _require_instance(self, value: Any, family: type) -> None:
        builder, signature = self._builder, ir.FunctionType(_INT, [_POINTER, _POINTER])
        classes = self._c.pyapi.get_c_object(f"arm_control_any_{family.__name__}")
        usual = self._c.pyapi.get_c_object(f"arm_control_usual_{family.__name__}")
        test = cgutils.get_or_insert_function(builder.module, signature, "PyObject_IsInstance")
        differs = builder.icmp_unsigned("!=", self._field(value, layouts.HEAD, "class"), usual)
        with builder.if_then(differs):
            self._require(builder.call(test, [value, classes]), [1])

    def _require(self, value: Any, allowed: Iterable[int]) -> None:
        builder, fits = self._builder, self._builder.append_basic_block()
        equal = [builder.icmp_signed("==", value, value.type(each)) for each in allowed]
        builder.cbranch(reduce(builder.or_, equal), fits, self.mismatch)
        builder.position_at_end(fits)
