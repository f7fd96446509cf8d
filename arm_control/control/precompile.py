"""Filling the kernel cache ahead of time, with only what is needed."""

import fcntl
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from arm_control.console import COMPILE_NOTICE
from arm_control.maths import jit
from arm_control.settings.vocabulary import CONTROLLERS, Settings

PARTS = (
    *("ilqr", "paths", "barrier", "osc", "step", "model"),
    *("adapt", "slewed", "lqr", "impedance", "fit"),
)
"""Groups of kernels, the slowest to compile first. `warm_up` says what is in each."""
SHAPES = ("paths", "barrier")
_background: list[object] = []  # A child ends when its pipe is closed.
waiting: set[int] = set()
"""The threads that are waiting in `compile_kernels`."""


def parts_for(settings: Settings) -> list[str]:
    """The parts that a controller with these settings needs."""
    kind, slewed = settings.controller, settings.effort_rate_limit
    own = CONTROLLERS if ":" in kind else ["slewed" if kind == "ilqr" and slewed else kind]
    extras = {"adapt": settings.adapt, "impedance": settings.contact_limit}
    return [part for part in PARTS if part in ("model", "step", *own) or extras.get(part)]


def compile_kernels(parts: Iterable[str] = PARTS) -> None:
    """Fill the cache, unless it is full. Processes that ask together wait for the first.

    Two child processes share the work, which also keeps the compiler's memory out of the caller.
    """
    folder, parts = jit.CACHE_FOLDER, list(parts)
    if not _missing(parts):
        return
    # With no writable cache, kernels compile as they are first used.
    with suppress(OSError), ExitStack() as stack:
        waiting.add(threading.get_ident())
        stack.callback(waiting.discard, threading.get_ident())
        folder.mkdir(parents=True, exist_ok=True)
        fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
        if missing := _missing(parts):
            logging.getLogger("arm_control").warning(COMPILE_NOTICE)
        for child in [_child(missing) for _ in missing[:2]]:
            child.wait()


def compile_later() -> None:
    """Fill the rest of the cache in the background, with what time the processors have to spare."""
    if can_cache() and (missing := _missing(PARTS)):
        with suppress(OSError):
            _background.append(child := _child(["--idle", *reversed(missing)]))
            os.setpriority(os.PRIO_PROCESS, child.pid, 19)
            # Desktop kernels share time by session first, and the child has one of its own.
            Path(f"/proc/{child.pid}/autogroup").write_text("19")


def can_cache() -> bool:
    """After `compile_kernels`, whether the cache's folder can be written."""
    return os.access(jit.CACHE_FOLDER, os.W_OK)


def _missing(parts: Iterable[str]) -> list[str]:
    return [part for part in parts if not (jit.CACHE_FOLDER / f"{part}.done").exists()]


def _child(words: list[str]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-m", "arm_control.control.warm_up", *words],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.PIPE,
        start_new_session=True,
    )
