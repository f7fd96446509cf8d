"""A kind of number for kernels: four doubles in one vector register, added and multiplied at once.

A helper that is written for floats does four sums in the time of one when it is given SIMD vectors.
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
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_STORED = ir.LiteralStructType([_VECTOR], packed=True)  # NumPy does not align arrays to vectors.


class _SimdVector(types.Type):
    bitwidth = 64 * LANES

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if other == types.float64 else None


_SIMD = _SimdVector("vector")


@register_model(_SimdVector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)

    def get_data_type(self) -> Any:
        return _STORED

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.insert_value(_STORED(ir.Undefined), value, 0)

    def from_data(self, builder: Any, value: Any) -> Any:
        return builder.extract_value(value, 0)


class _VectorRecord(types.Record):
    @property
    def dtype(self) -> Any:
        return np.dtype((np.void, self.size))  # NumPy has no name for its fields' type.


register_model(_VectorRecord)(models.RecordModel)


@lower_cast(types.Float, _SimdVector)
def _spread(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _define(operation: Any, instruction: str) -> None:
    """A float that meets a vector counts in every lane."""

    def typer(a: Any, b: Any) -> Any:
        return _SIMD(_SIMD, _SIMD) if {_SIMD} <= {a, b} <= {_SIMD, types.float64} else None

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
    """Four records of floats side by side: each field gets a last axis of four."""
    return np.dtype([(name, float, (*record[name].shape, LANES)) for name in record.names or ()])


@intrinsic
def vectors(_: Any, A: Any) -> Any:
    """View as SIMD vectors rows whose length is a multiple of four, or records `in_lanes`."""
    element, per_row = _SIMD, LANES
    if isinstance(A.dtype, types.Record):
        fields = [
            (name, {"type": types.NestedArray(_SIMD, each.type.shape[:-1]), "offset": each.offset})
            for name, each in A.dtype.fields.items()
        ]
        element, per_row = _VectorRecord(fields, A.dtype.size, aligned=False), 1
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
