"""How kernels are compiled and cached.

`kernel` and `step_kernel` mark entry points for Python. They are cached, and may allocate scratch.
`routine` and `inline` mark their helpers, which only compiled code may call. They are built without
numba's runtime, so they count no references, and allocating in one is a compile error. For the
same reason none may return an array: the kernel would free it.

Kernels take a few named records. Those of the control step cross over as plain tuples, which Python
builds sooner, and get their names back inside: ``Terms(*terms)``.
"""

import hashlib
import logging
import re
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

from arm_control.console import COMPILE_NOTICE
from arm_control.files import cache_home
from arm_control.maths.lowering.entry import BORROWING, direct
from arm_control.maths.lowering.pipeline import SmallCode

F = TypeVar("F", bound=Callable[..., Any])
Packed: TypeAlias = tuple[Any, ...]
"""A named record as a plain tuple."""

# Of fastmath only fused multiply-add: the rest would let the compiler drop NaN checks.
_COMMON: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "pipeline_class": SmallCode,
}
_HELPER = {**_COMMON, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _cache_folder() -> Path:
    """Name the cache after all kernel sources: numba alone misses a change in a callee's file."""
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {sys.version}".encode())
    digest.update(bytes([BORROWING]))
    package = Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if re.search(rb"maths.jit import .*(kernel|routine|inline)|from numba", source):
            # numba's own entries are tied to the path and the time, so this name must be too.
            digest.update(source + f"{path!r} {path.stat().st_mtime}".encode())
    return cache_home() / digest.hexdigest()[:16]


CACHE_FOLDER = _cache_folder()
compiling: list[int] = []
"""The threads that are compiling, or waiting for a process that is: once for each such call."""


def kernel(function: F, nogil: bool = True) -> F:
    """Compile an entry point on first use, cache it, and run it without the GIL."""
    compiled = numba.njit(nogil=nogil, _nrt=True, no_cfunc_wrapper=True, **_COMMON)(function)
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(CACHE_FOLDER)
    try:
        compiled.enable_caching()
    except RuntimeError:
        logging.getLogger("arm_control").debug("no writable cache for %s", function.__name__)
    finally:
        config.CACHE_DIR = previous
    return cast(F, direct(compiled))


def step_kernel(function: F) -> F:
    """A `kernel` that keeps the GIL: it is done in microseconds, and its loop must not wait."""
    return kernel(function, nogil=False)


def routine(function: F) -> F:
    """Compile a helper that is large enough to be called."""
    return cast(F, numba.njit(**_HELPER)(function))


def inline(function: F) -> F:
    """Compile a helper that melts into its caller."""
    return cast(F, numba.njit(forceinline=True, **_HELPER)(function))


def implement(generic: F, compiled: F) -> None:
    """Make compiled code run ``compiled`` where plain Python would run ``generic``.

    It is compiled for speed and not for size, so its loops over `fixed_shapes` are unrolled.
    """
    options = {key: value for key, value in _HELPER.items() if key != "pipeline_class"}
    overload(generic, jit_options=options, strict=False)(lambda *_: compiled)


@cache
def announce_compiling() -> None:
    """Explain the wait, but only the first time."""
    logging.getLogger("arm_control").warning(COMPILE_NOTICE)


class _CompileNotice(event.Listener):
    """Notices a kernel that is not in the cache."""

    def on_start(self, started: Any) -> None:
        compiling.append(threading.get_ident())
        if (started.data["dispatcher"].py_func.__module__ or "").startswith("arm_control"):
            announce_compiling()

    def on_end(self, ended: Any) -> None:
        compiling.remove(threading.get_ident())


event.register("numba:compile", _CompileNotice())
