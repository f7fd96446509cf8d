"""This module compiles a user's residual with numba, and keeps the result while it is still true.

numba freezes the values that a function reads from outside. So compiled code is looked up by those
values as well as by the function's code, and a change in any of them compiles it again.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

import numba
import numpy as np
from numba import types
from numpy.typing import ArrayLike

from arm_control.maths.arrays import Array
from arm_control.planning.costs.closures import binding

ResidualFunction: TypeAlias = Callable[[float, Array, Array, Array, Array], ArrayLike]

_KEPT = 64  # This many compiled residuals are kept for later plans.
_VECTOR = types.float64[::1]
_POSE = types.float64[:, ::1]


@dataclass
class Compiled:
    """This is the outcome of compiling a residual: a kernel for `Closure.bind`, or why not.

    The kernel binds ``(point, tip, values)``, where ``point`` is (t, q, dq, u) in one vector. The
    closure fills in ``values``, as far as they go, and returns how many the residual gave.
    """

    binder: Callable[..., None] | None
    refusal: str = ""
    """This is numba's reason, which is cleared once the user has been told."""


@dataclass(frozen=True)
class _Source:
    """This is a function, which is compared by all that numba would freeze of it."""

    frozen: object
    function: Any = field(compare=False)


def compile_residual(function: ResidualFunction) -> Compiled:
    """Compile a residual, unless that was done for the same code and the same outside values."""
    function = getattr(function, "py_func", function)  # The user may have given it to numba.
    if not isinstance(function, FunctionType):
        return _compile(_Source(id(function), function))
    names = frozenset(_names_in(function.__code__))
    outside = (
        function.__defaults__,
        tuple((function.__kwdefaults__ or {}).values()),
        tuple(function.__globals__.get(name) for name in sorted(names)),
        tuple(cell.cell_contents for cell in function.__closure__ or ()),
    )
    return _compile(_Source((function.__code__, _frozen(outside, names)), function))


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the names of the globals and the attributes that some code reads."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _frozen(value: Any, names: frozenset[str]) -> object:
    """Return a value as numba would see it now. Of a module, only those ``names`` count."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return type(value), *(_frozen(item, names) for item in value)
    if isinstance(value, ModuleType):
        used = sorted(names & vars(value).keys())
        return value, *(_frozen(vars(value)[name], names - {name}) for name in used)
    try:
        hash(value)
    except TypeError:  # numba refuses such a value, whatever it holds.
        return type(value)
    return type(value), value


@lru_cache(_KEPT)
def _compile(source: _Source) -> Compiled:
    if not isinstance(source.function, FunctionType):
        return Compiled(None, "it is not a plain function")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            return Compiled(_binder(source.function))
    except Exception as error:  # numba raises errors of many kinds for code that it cannot take.
        plain = re.sub(r"\x1b\[[\d;]*m", "", str(error))  # numba colours its messages.
        lines = re.sub(r":\s+>>>", ":", plain).splitlines()
        reasons = (line.strip() for line in lines if line.strip() and "pipeline" not in line)
        return Compiled(None, next(reasons, type(error).__name__))


def _binder(function: FunctionType) -> Callable[..., None]:
    """Return the kernel that `Compiled` describes."""

    def jit(helper: Any, **options: Any) -> Any:
        # As the user's own code, it is compiled with no notice that our kernels will be cached.
        helper.__module__ = function.__module__
        return numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(helper)

    residual = jit(function, boundscheck=True, no_cpython_wrapper=True)
    arguments = types.float64, _VECTOR, _VECTOR, _VECTOR, _POSE
    context = residual.typingctx
    context.refresh()
    result = context.resolve_function_type(types.Dispatcher(residual), arguments, {}).return_type
    if isinstance(result, types.Number | types.Boolean):
        listed = jit(lambda r: (r,), no_cpython_wrapper=True)
    elif isinstance(result, types.Array) and result.ndim != 1:
        listed = jit(lambda r: r.ravel(), no_cpython_wrapper=True)
    else:
        listed = jit(lambda r: r, no_cpython_wrapper=True)

    def evaluate(point: Array, tip: Array, values: Array, _: int, __: int) -> int:
        n = len(point) // 3
        q, dq, u = point[1 : 1 + n], point[1 + n : 1 + 2 * n], point[1 + 2 * n :]
        given = listed(residual(point[0], q, dq, u, tip))
        for i in range(min(len(given), len(values))):
            values[i] = given[i]
        return len(given)

    # A tuple that mixes integers with floats can be indexed only once it is all floats.
    mixed = isinstance(result, types.BaseTuple)
    declared = {"given": types.UniTuple(types.float64, len(result))} if mixed else {}
    evaluator = jit(evaluate, locals=declared, no_cpython_wrapper=True)
    # Were it compiled from within the binder, it would inherit that one's ban on allocating.
    evaluator.compile((_VECTOR, _POSE, _VECTOR, types.int64, types.int64))
    bind = binding(evaluator)
    binder = jit(lambda words, point, tip, values: bind(words, (point, tip, values)), _nrt=False)
    binder.compile((types.int64[::1], _VECTOR, _POSE, _VECTOR))
    return binder
