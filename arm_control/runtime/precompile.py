"""Filling the kernel cache ahead of time, with only what is needed."""

import atexit
import fcntl
import os
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from arm_control.maths import jit
from arm_control.settings.vocabulary import CONTROLLERS, Settings

PARTS = (
    *("paths", "ilqr", "proof", "barrier", "output", "sensing", "model", "osc"),
    *("step", "adapt", "slewed", "lqr", "impedance", "smooth", "fit", "max_speed"),
)
"""Groups of kernels, in the order that keeps two children busy. `warm_up` says what is in each."""
SHAPES = ("paths", "proof", "barrier")
_ALWAYS = ("output", "sensing", "model", "step")
_IDLE = 19  # the highest niceness
_ahead = threading.Event()


def parts_for(settings: Settings) -> list[str]:
    """The parts that a controller with these settings needs."""
    settings = settings.for_drives()
    kind, smooth = settings.controller, settings.reference == "smooth"
    slewed = smooth or settings.effort_rate_limit
    own = CONTROLLERS if ":" in kind else ["slewed" if kind == "ilqr" and slewed else kind]
    extras = {
        "adapt": settings.adapt,
        # A press may come at any time, and only an arm in lockstep can wait for the compiler.
        "impedance": settings.contact_limit or settings.wrench_topic or not settings.lockstep,
        "smooth": smooth,
        "max_speed": settings.speed_cap or ":" in kind,  # A user's law may add a limit.
    }
    return [part for part in PARTS if part in (*_ALWAYS, *own) or extras.get(part)]


def compile_kernels(parts: Iterable[str] = PARTS, niceness: int = 0) -> None:
    """Fill the cache, unless it is full. Processes that ask together wait for the first.

    Two child processes share the work, which also keeps the compiler's memory out of the caller.
    Beside a running arm, give them a ``niceness``, so that they take no time from its loop.
    """
    parts = list(parts)
    if not _missing(parts):
        return
    # With no writable cache, kernels compile as they are first used.
    with suppress(OSError), ExitStack() as stack:
        jit.compiling.append(threading.get_ident())
        stack.callback(jit.compiling.remove, threading.get_ident())
        if _ahead.is_set():
            jit.announce_compiling()
        stack.enter_context(locked("lock", wait=True))
        if missing := _missing(parts):
            jit.announce_compiling()
            _child(missing, niceness).wait()


def compile_ahead() -> None:
    """Begin on what the default settings need, while the caller is still importing."""
    if missing := _missing(parts_for(Settings())):
        with suppress(OSError), ExitStack() as stack:
            stack.enter_context(locked("lock", wait=False))
            child, held = _child(missing, 0), stack.pop_all()
            held.callback(child.wait)  # The lock is let go after that.
            threading.Thread(target=held.close, daemon=True).start()
            _ahead.set()


def compile_later() -> None:
    """Fill the rest of the cache in the background, with what time the processors have to spare."""
    if can_cache() and (missing := _missing(PARTS)):
        with suppress(OSError):
            atexit.register(_child(["--idle", *reversed(missing)], _IDLE).kill)


def can_cache() -> bool:
    """After `compile_kernels`, whether the cache's folder can be written."""
    return os.access(jit.CACHE_FOLDER, os.W_OK)


@contextmanager
def locked(name: str, wait: bool) -> Iterator[None]:
    """Hold a lock in the cache's folder. If another has it, wait or raise `BlockingIOError`.

    This is the one call that filelock would make, and any thread may let go of it.
    """
    jit.CACHE_FOLDER.mkdir(parents=True, exist_ok=True)
    with (jit.CACHE_FOLDER / name).open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield


def _missing(parts: Iterable[str]) -> list[str]:
    return [part for part in parts if not (jit.CACHE_FOLDER / f"{part}.done").exists()]


def _child(words: list[str], niceness: int) -> "subprocess.Popen[bytes]":
    """It ends when its stdin closes, and has none of our output, which a reader would wait for.

    If it fails, the caller meets the same error as it compiles for itself.
    """
    child = subprocess.Popen(
        [sys.executable, "-m", "arm_control.runtime.warm_up", *words],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    if niceness:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, niceness)
            # Desktop kernels share time by session first, and the child has one of its own.
            Path(f"/proc/{child.pid}/autogroup").write_text(str(niceness))
    return child
