"""These are the operations on SIMD vectors of eight singles, besides adding and multiplying."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from arm_control.maths.jit import inline
from arm_control.maths.simd import SINGLES

Lanes: TypeAlias = Any
WIDTH = SINGLES.lanes
_VECTOR, _INT = SINGLES.vector, ir.IntType(64)


def _of_one(result: Any, build: Callable[..., Any], given: Any = SINGLES) -> Any:
    def typer(_: Any, a: Any) -> Any:
        return result(given), lambda context, builder, signature, args: build(builder, *args)

    return intrinsic(typer)


def _of_two(result: Any, build: Callable[..., Any]) -> Any:
    def typer(_: Any, a: Any, b: Any) -> Any:
        return result(SINGLES, SINGLES), lambda context, builder, _, args: build(builder, *args)

    return intrinsic(typer)


def _llvm(name: str) -> Any:
    def build(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        full = f"llvm.{name}.v{WIDTH}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), [a])

    return _of_one(SINGLES, build)


def _chosen(builder: Any, a: Any, b: Any, comparison: str = ">") -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _folded(comparison: str) -> Any:
    def build(builder: Any, a: Any) -> Any:
        for shift in (4, 2, 1):
            order = ir.VectorType(ir.IntType(32), WIDTH)([k ^ shift for k in range(WIDTH)])
            a = _chosen(builder, a, builder.shuffle_vector(a, a, order), comparison)
        return builder.extract_element(a, _INT(0))

    return _of_one(types.float32, build)


def _mask(builder: Any, a: Any, b: Any) -> Any:
    return builder.zext(builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH)), _INT)


absolute, root, _rounded = _llvm("fabs"), _llvm("sqrt"), _llvm("rint")
larger = _of_two(SINGLES, _chosen)
lowest, highest = _folded("<"), _folded(">")
"""These return the least and the greatest value among a vector's lanes."""
spread = _of_one(SINGLES, lambda builder, a: a)
"""This returns a vector with the given float in every lane."""
counting = _of_one(
    SINGLES, lambda builder, a: builder.fmul(a, _VECTOR([*map(float, range(WIDTH))]))
)
"""This returns the vector (0, 1, 2 and so on) times the given float."""
below = _of_two(types.int64, _mask)
"""This returns a mask, with a bit set for each lane in which the first vector is the less."""
first_lane = _of_one(types.int64, lambda b, mask: b.cttz(mask, cgutils.true_bit), types.int64)
last_lane = _of_one(
    types.int64, lambda b, mask: b.sub(_INT(63), b.ctlz(mask, cgutils.true_bit)), types.int64
)
"""These return the lowest and the highest lane that is set in a mask, which must not be empty."""


@inline
def sine_and_cosine(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Return both to single precision, from Taylor's series of half the angle, which is in rad."""
    x = 0.5 * angle - math.pi * _rounded(angle * (1 / math.tau))
    y = x * x
    s = 1 / 362880 - y * (1 / 39916800)
    s = x * (1.0 - y * (1 / 6 - y * (1 / 120 - y * (1 / 5040 - y * s))))
    c = 1 / 40320 - y * (1 / 3628800 - y * (1 / 479001600))
    c = 1.0 - y * (1 / 2 - y * (1 / 24 - y * (1 / 720 - y * c)))
    return 2.0 * s * c, 1.0 - 2.0 * s * s
