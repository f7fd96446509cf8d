"""Products of small matrices, four columns at a time.

At these sizes a BLAS call costs more than the arithmetic, and the compiler's own vector loops
spend their time on set-up. A "wide" matrix has its columns padded with zeros to a multiple of four.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_jitable, register_model

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline

_LANES = ir.VectorType(ir.DoubleType(), 4)


class _QuadType(types.Type):
    """Four doubles in one vector register."""


_QUAD = _QuadType("quad")
register_model(_QuadType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    item = cgutils.get_item_pointer(context, builder, kind, array, arguments[1:3])
    return builder.bitcast(item, _LANES.as_pointer())


@intrinsic
def _load(_: Any, A: Any, i: Any, j: Any) -> Any:
    """A[i, j:j+4]."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _QUAD(A, types.intp, types.intp), build


@intrinsic
def _store(_: Any, A: Any, i: Any, j: Any, value: Any) -> Any:
    """A[i, j:j+4] = value."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.void(A, types.intp, types.intp, _QUAD), build


@intrinsic
def _add_scaled(_: Any, total: Any, weight: Any, value: Any) -> Any:
    """total + weight * value."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights = ir.Constant(_LANES, ir.Undefined)
        for lane in range(4):
            weights = builder.insert_element(weights, arguments[1], ir.IntType(32)(lane))
        product = builder.fmul(weights, arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _QUAD(_QUAD, types.float64, _QUAD), build


@intrinsic
def _zeros(_: Any) -> Any:
    """Four zeros."""
    return _QUAD(), lambda *_: ir.Constant(_LANES, [0.0] * 4)


@register_jitable
def wide(rows: int, columns: int) -> Array:
    """A wide matrix of zeros, in Python or in a kernel."""
    return np.zeros((rows, (columns + 3) // 4 * 4))


@inline
def _accumulate(total: Any, A: Array, i: int, B: Array, j: int) -> Any:
    for k in range(len(B)):
        total = _add_scaled(total, A[k, i], _load(B, k, j))
    return total


@inline
def product(C: Array, A: Array, B: Array) -> None:
    """C = A' B, for wide B and C."""
    for i in range(len(C)):
        for block in range(C.shape[1] // 4):
            _store(C, i, 4 * block, _accumulate(_zeros(), A, i, B, 4 * block))


@inline
def add_product(C: Array, A: Array, B: Array) -> None:
    """C += A' B, for wide B and C."""
    for i in range(len(C)):
        for block in range(C.shape[1] // 4):
            _store(C, i, 4 * block, _accumulate(_load(C, i, 4 * block), A, i, B, 4 * block))


@inline
def solve_columns(X: Array, L: Array, B: Array, weight: float) -> None:
    """X = weight * inverse(A) B, for wide B and X, given the factor of A."""
    n = len(X)
    for block in range(X.shape[1] // 4):
        j = 4 * block
        for i in range(n):
            total = _load(B, i, j)
            for k in range(i):
                total = _add_scaled(total, -L[i, k], _load(X, k, j))
            _store(X, i, j, total)
        for i in range(n - 1, -1, -1):
            total = _add_scaled(_zeros(), weight * L[i, i], _load(X, i, j))
            for k in range(i + 1, n):
                total = _add_scaled(total, -L[k, i], _load(X, k, j))
            _store(X, i, j, total)
