"""A closure lets a compiled solver call code that was compiled after it, or plain Python.

It is two addresses: that of a C function, and that of the arguments which were bound to it. The
caller gives two integers and gets a float. Its own code is thus the same, whatever it calls.

Like `maths/simd.py`, this file uses numba's low-level extension API.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORDS = 256  # A closure has this many words, which hold the headers of some thirty arrays.
_HEADER = 2  # The bound arguments follow the two addresses.
_INTEGER = ir.IntType(64)
_FUNCTION = ir.FunctionType(ir.DoubleType(), [_INTEGER] * 3)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 3)


class Closure:
    """A closure keeps alive what its two addresses, ``entry``, point to."""

    def __init__(self) -> None:
        self._words = np.zeros(_WORDS, np.int64)
        self.entry = self._words[:_HEADER]
        self.entry[1] = self._words[_HEADER:].ctypes.data
        self._kept: object = None

    def bind(self, binder: Callable[..., None], *arguments: Any) -> None:
        """Point at compiled code. ``binder`` is a kernel that calls what `binding` returns."""
        binder(self._words, *arguments)
        self._kept = binder, arguments

    def bind_python(self, function: Callable[[], float]) -> None:
        """Point at a Python function, which takes no arguments and must not raise."""
        self._kept = callback = _CALLBACK(lambda *_: function())
        self.entry[0] = ctypes.cast(callback, ctypes.c_void_p).value or 0


def binding(routine: Any) -> Any:
    """Return ``bind(words, arguments)``, with which a kernel makes a closure of a compiled routine.

    The closure runs ``routine(*arguments, i, j)``, and gives NaN if that raises.
    """

    def typer(typing: Any, words: Any, arguments: Any) -> Any:
        called = types.Dispatcher(routine).get_call_type(
            typing, (*arguments, types.int64, types.int64), {}
        )

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            stored = values[1].type
            assert context.get_abi_sizeof(stored) <= 8 * (_WORDS - _HEADER)
            compiled = routine.overloads[called.args]
            context.add_linking_libs([compiled.library])
            function = ir.Function(builder.module, _FUNCTION, builder.module.get_unique_name("run"))
            function.linkage = "internal"
            body = ir.IRBuilder(function.append_basic_block())
            address, *integers = function.args
            bound = body.load(body.inttoptr(address, stored.as_pointer()))
            status, result = context.call_internal_no_propagate(
                body, compiled.fndesc, called, [*cgutils.unpack_tuple(body, bound), *integers]
            )
            result = context.cast(body, result, called.return_type, types.float64)
            body.ret(body.select(status.is_error, ir.DoubleType()(np.nan), result))

            start = context.make_array(words)(context, builder, values[0]).data
            builder.store(builder.ptrtoint(function, _INTEGER), start)
            after = builder.gep(start, [_INTEGER(_HEADER)])
            builder.store(values[1], builder.bitcast(after, stored.as_pointer()))
            return context.get_dummy_value()

        return types.none(words, arguments), build

    return intrinsic(typer)


@intrinsic
def call(_: Any, function: Any, arguments: Any, i: Any, j: Any) -> Any:
    """Call the closure with those two addresses, from compiled code."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _FUNCTION.as_pointer()), values[1:])

    return types.float64(*[types.int64] * 4), build
