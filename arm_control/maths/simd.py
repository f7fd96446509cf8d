"""This module gives kernels SIMD vectors: a register of four doubles, or of eight singles.

A helper that is written for floats does that many sums in the time of one when it is given SIMD
vectors. `lanes.py` has more that the singles can do. Both files use numba's low-level extension
API, which may change with any release, so requirements.txt gives numba an upper bound.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

LANES = 4


class _SimdVector(types.Type):
    bitwidth = 64 * LANES

    def __init__(self, single: bool) -> None:
        super().__init__("singles" if single else "doubles")
        self.single = single
        self.lanes = LANES * (1 + single)

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.single else ir.DoubleType(), self.lanes)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float) else None


_SIMD, SINGLES = _SimdVector(False), _SimdVector(True)


@register_model(_SimdVector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)
        self._stored = ir.LiteralStructType([kind.vector], packed=True)  # NumPy does not align.

    def get_data_type(self) -> Any:
        return self._stored

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.insert_value(self._stored(ir.Undefined), value, 0)

    def from_data(self, builder: Any, value: Any) -> Any:
        return builder.extract_value(value, 0)


class _VectorRecord(types.Record):
    @property
    def dtype(self) -> Any:
        return np.dtype((np.void, self.size))  # NumPy has no name for its fields' type.


register_model(_VectorRecord)(models.RecordModel)


@lower_cast(types.Float, _SimdVector)
def _spread(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    value = context.cast(builder, value, given, types.float32 if wanted.single else types.float64)
    first = builder.insert_element(wanted.vector(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), wanted.lanes)(None))


def _define(operation: Any, instruction: str) -> None:
    """Define an operator on SIMD vectors. A float operand counts in every lane."""

    def typer(a: Any, b: Any) -> Any:
        kind = a if isinstance(a, _SimdVector) else b
        fits = isinstance(kind, _SimdVector) and {a, b} <= {kind, types.float64, types.float32}
        return kind(kind, kind) if fits else None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])

    type_callable(operation)(lambda _: typer)
    lower_builtin(operation, _SimdVector, _SimdVector)(build)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.isub, "fsub")
_define(operator.mul, "fmul")


def in_lanes(record: "np.dtype[Any]") -> "np.dtype[Any]":
    """Return the dtype of four records of floats side by side: each field gains an axis of four."""
    return np.dtype([(name, float, (*record[name].shape, LANES)) for name in record.names or ()])


@intrinsic
def vectors(_: Any, A: Any) -> Any:
    """Return a view of an array as SIMD vectors.

    The array's rows must hold a whole number of vectors, or its records must be `in_lanes`.
    """
    element: Any = SINGLES if A.dtype == types.float32 else _SIMD
    per_row = element.lanes
    if isinstance(A.dtype, types.Record):
        fields = [
            (name, {"type": types.NestedArray(_SIMD, each.type.shape[:-1]), "offset": each.offset})
            for name, each in A.dtype.fields.items()
        ]
        element = _VectorRecord(fields, A.dtype.size, aligned=False)
        per_row = 1
    kind = types.Array(element, A.ndim, "C")

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = context.make_array(A)(context, builder, arguments[0])
        view = context.make_array(kind)(context, builder)
        *shape, length = (builder.extract_value(given.shape, i) for i in range(A.ndim))
        *strides, step = (builder.extract_value(given.strides, i) for i in range(A.ndim))
        step = builder.mul(step, step.type(per_row))
        context.populate_array(
            view,
            data=builder.bitcast(given.data, view.data.type),
            shape=[*shape, builder.udiv(length, length.type(per_row))],
            strides=[*strides, step],
            itemsize=step,
            meminfo=None,
        )
        return view._getvalue()

    return (kind(A), build) if A.layout == "C" else None
