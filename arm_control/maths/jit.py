"""How kernels are compiled with numba, cached and called.

| Decorator | Who calls it | How its argument types are found |
|---|---|---|
| `kernel` | Python | numba inspects them at each call, in 20 to 200 ns for each array |
| `typed_kernel` | Python, where that is too slow | They are declared: see `signatures` |
| `step_kernel` | The stages of a control step | They are declared, and it keeps the GIL |
| `routine`, `inline` | Compiled code only | numba infers them from the caller |

Compiled code counts no references to arrays, so allocating one is a compile error. A `kernel` that
needs scratch arrays says ``allocates=True``. Helpers never allocate, and none may return an array,
because a kernel that counts references would free it.
"""

import hashlib
import inspect
import logging
import os
import re
import sys
import threading
from collections.abc import Callable
from functools import cache, partial, update_wrapper, wraps
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast, get_type_hints, overload

import numba
import numpy as np
from llvmlite import binding
from numba import extending
from numba.core import event

from arm_control.console import COMPILE_NOTICE
from arm_control.files import cache_home
from arm_control.maths.signatures import check_argument, inferred_type, numba_type

F = TypeVar("F", bound=Callable[..., Any])
Result = TypeVar("Result")
Packed: TypeAlias = tuple[Any, ...]
"""A named tuple's items as a plain tuple, which Python builds and numba inspects sooner."""

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # This allows fused multiply-add. The rest of fastmath would let LLVM drop checks for NaN.
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True}
_CHECK_EVERY_CALL = os.environ.get("ARM_CONTROL_CHECK_KERNELS") == "1"


def _cache_folder() -> Path:
    """Name the cache after all kernel sources: numba alone misses a change in a callee's file."""
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {sys.version}".encode())
    package = Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if re.search(rb"maths.jit import .*(kernel|routine|inline)|from numba", source):
            # numba's own entries are tied to the path and the time, so this name must be too.
            digest.update(source + f"{path!r} {path.stat().st_mtime}".encode())
    return cache_home() / digest.hexdigest()[:16]


CACHE_FOLDER = _cache_folder()
compiling: list[int] = []
"""The threads that are compiling, or waiting for a process that is, once for each such call."""


@overload
def kernel(function: F) -> F: ...
@overload
def kernel(*, allocates: bool = False, holds_gil: bool = False) -> Callable[[F], F]: ...
def kernel(function: Any = None, *, allocates: bool = False, holds_gil: bool = False) -> Any:
    """Compile a function for the argument types that it is called with, and cache it.

    Left to itself, numba would compile again for a writable array where it has code for a
    read-only one, and a control loop cannot wait for that. So compiling is switched off, which
    lets numba convert arguments, until a call comes that no compiled version fits.

    Args:
        function: The function to compile.
        allocates: Whether it makes arrays of its own.
        holds_gil: Whether it keeps the GIL. One that a control step calls should, since it is
            done in microseconds and the loop must not wait to get the GIL back.
    """
    if function is None:
        return partial(kernel, allocates=allocates, holds_gil=holds_gil)
    dispatcher = _cached_dispatcher(function, allocates, holds_gil)
    annotations = [each.annotation for each in inspect.signature(function).parameters.values()]
    lock = threading.Lock()

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if dispatcher.overloads:
            try:
                return dispatcher(*arguments)
            except TypeError:  # No compiled version fits these arguments.
                pass
        with lock:
            dispatcher.disable_compile(False)
            try:
                described = zip(arguments, annotations, strict=True)
                dispatcher.compile(tuple(inferred_type(*each) for each in described))
            finally:
                dispatcher.disable_compile(bool(dispatcher.overloads))
        return dispatcher(*arguments)

    return call


def _cached_dispatcher(function: Callable[..., Any], allocates: bool, holds_gil: bool) -> Any:
    dispatcher = numba.njit(nogil=not holds_gil, _nrt=allocates, **_OPTIONS)(function)
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(CACHE_FOLDER)
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        logging.getLogger("arm_control").debug("no writable cache for %s", function.__name__)
    finally:
        config.CACHE_DIR = previous
    return dispatcher


def typed_kernel(
    function: Callable[..., Result], holds_gil: bool = False, **types: Any
) -> Callable[..., Result]:
    """Compile a function for the types in its annotations, and call that code with no dispatch.

    Only the first call's arguments are checked, so **the caller must pass arrays of the declared
    layout**. An array that comes from a user's code is converted first, as by
    `signatures.conformed`. With ``ARM_CONTROL_CHECK_KERNELS=1`` in the environment, every call is
    checked.

    Args:
        function: The function to compile. It cannot allocate.
        holds_gil: Whether it keeps the GIL, as for a `kernel`.
        types: The numba types of any arguments whose annotations cannot give them.
    """
    dispatcher = _cached_dispatcher(function, allocates=False, holds_gil=holds_gil)
    annotations = get_type_hints(function, include_extras=True) | types
    del annotations["return"]

    @cache
    def entry_point() -> Any:
        return dispatcher.compile(tuple(map(numba_type, annotations.values())))

    class TypedKernel:
        """Each kernel has a class of its own, so that compiled code can become its ``__call__``."""

        compile = staticmethod(entry_point)

        def __call__(self, *arguments: Any) -> Any:
            for value, (name, annotation) in zip(arguments, annotations.items(), strict=True):
                check_argument(value, annotation, f"{function.__name__}'s {name}")
            if not _CHECK_EVERY_CALL:
                TypedKernel.__call__ = staticmethod(entry_point())  # type: ignore[method-assign]
            return entry_point()(*arguments)

    return update_wrapper(TypedKernel(), function)


def compile_now(typed: Any) -> None:
    """Compile a `typed_kernel`, or load it from the cache, without calling it."""
    typed.compile()


def step_kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """Make a `typed_kernel` that keeps the GIL, for a stage of the control step."""
    return typed_kernel(function, holds_gil=True)


def routine(function: F) -> F:
    """Compile a helper that is large enough to be worth a call."""
    return cast(F, numba.njit(**_HELPER_OPTIONS)(function))


def inline(function: F) -> F:
    """Compile a helper that is inlined into each of its callers."""
    return cast(F, numba.njit(forceinline=True, **_HELPER_OPTIONS)(function))


def implement(generic: F, compiled: F) -> None:
    """Make compiled code run ``compiled`` where plain Python would run ``generic``."""
    extending.overload(generic, jit_options=_HELPER_OPTIONS, strict=False)(lambda *_: compiled)


@cache
def announce_compiling() -> None:
    """Explain the wait, but only the first time."""
    logging.getLogger("arm_control").warning(COMPILE_NOTICE)


def _is_ours(dispatcher: Any) -> bool:
    return (dispatcher.py_func.__module__ or "").startswith("arm_control")


class _CompileNotice(event.Listener):
    """This notices a kernel that is not in the cache."""

    def on_start(self, started: Any) -> None:
        compiling.append(threading.get_ident())
        if _is_ours(started.data["dispatcher"]):
            announce_compiling()

    def on_end(self, ended: Any) -> None:
        compiling.remove(threading.get_ident())


class _Optimisation(event.Listener):
    """This sets the optimiser's options while our code compiles, and puts them back afterwards.

    Our loops run two to seven times, so vectorising them, or unrolling them for a count that is
    not known, makes them slower. A helper is optimised lightly, because it is optimised again in
    each kernel that calls it. numba compiles one function at a time, callees within their callers,
    so a stack can hold the earlier values.
    """

    def __init__(self) -> None:
        self._earlier: list[tuple[int, int]] = []
        self._ours = 0  # how many of the functions on the stack are ours

    def on_start(self, started: Any) -> None:
        config: Any = numba.config
        dispatcher = started.data["dispatcher"]
        self._earlier.append((config.OPT, config.LOOP_VECTORIZE))
        if _is_ours(dispatcher):
            self._ours += 1
            is_helper = dispatcher.targetoptions.get("no_cpython_wrapper")
            config.OPT = type(config.OPT)(1) if is_helper else self._earlier[0][0]
            config.LOOP_VECTORIZE = 0
            binding.set_option("arm_control", "-unroll-runtime=false")

    def on_end(self, ended: Any) -> None:
        config: Any = numba.config
        config.OPT, config.LOOP_VECTORIZE = self._earlier.pop()
        if _is_ours(ended.data["dispatcher"]):
            self._ours -= 1
            if not self._ours:
                binding.set_option("arm_control", "-unroll-runtime=true")


event.register("numba:compile", _CompileNotice())
event.register("numba:compile", _Optimisation())
