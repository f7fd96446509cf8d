"""Compilation of the numba kernels into their cache ahead of time, in only the parts needed."""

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
    *("paths", "ilqr", "proof", "barrier", "output", "sensing", "osc", "model"),
    *("step", "adapt", "slewed", "lqr", "mpc", "impedance", "smooth", "fit", "max_speed"),
)
"""The groups of kernels, in the order that keeps two child processes busy. See `warm_up`."""
SHAPES = ("paths", "proof", "barrier")
"""The parts that an arm needs to avoid collisions."""
_ALWAYS = ("output", "sensing", "model", "step")
# The highest niceness, which is the lowest priority.
_IDLE = 19
_ahead = threading.Event()


def parts_for(settings: Settings) -> list[str]:
    """Return the names of the `PARTS` that a controller with these settings needs."""
    settings = settings.for_drives()
    kind = settings.controller
    smooth = settings.reference == "smooth"
    slewed = smooth or settings.effort_rate_limit
    own = ["slewed" if kind == "ilqr" and slewed else kind]
    if ":" in kind:  # A subclass of MPC is rare, and compiles the rest as it is rehearsed.
        own = [name for name in CONTROLLERS if name != "mpc"]
    extras = {
        "adapt": settings.adapt,
        # A press may come at any time, and only an arm in lockstep can wait for the compiler.
        "impedance": settings.contact_limit or settings.wrench_topic or not settings.lockstep,
        "smooth": smooth,
        "max_speed": settings.speed_cap or ":" in kind,  # A user's law may add a limit.
    }
    return [part for part in PARTS if part in (*_ALWAYS, *own) or extras.get(part)]


def compile_kernels(parts: Iterable[str] = PARTS, niceness: int = 0) -> None:
    """Compile the parts that the cache lacks. Processes that ask together wait for the first.

    Two child processes share the work, which also keeps the compiler's memory out of the caller.

    Args:
        parts: Names from `PARTS`.
        niceness: The children's niceness. Beside a running arm, raise it so that they take no time
            from the control loop.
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
    """Start compiling what the default settings need, while the caller is still importing."""
    if missing := _missing(parts_for(Settings())):
        with suppress(OSError), ExitStack() as stack:
            stack.enter_context(locked("lock", wait=False))
            child = _child(missing, 0)
            held = stack.pop_all()
            # The lock is released once the child has ended.
            held.callback(child.wait)
            threading.Thread(target=held.close, daemon=True).start()
            _ahead.set()


def compile_later() -> None:
    """Fill the rest of the cache in the background, with what time the processors have to spare."""
    if can_cache() and (missing := _missing(PARTS)):
        with suppress(OSError):
            atexit.register(_child(["--idle", *reversed(missing)], _IDLE).kill)


def can_cache() -> bool:
    """Return whether the cache's folder can be written. Call `compile_kernels` first."""
    return os.access(jit.CACHE_FOLDER, os.W_OK)


@contextmanager
def locked(name: str, wait: bool) -> Iterator[None]:
    """Hold a file lock in the cache's folder, for the length of a ``with`` block.

    The lock is the one call that the filelock package would make, and any thread may release it.

    Args:
        name: The name of the lock's file.
        wait: Whether to wait if another process holds the lock.

    Raises:
        BlockingIOError: Another process holds the lock, and ``wait`` is false.
    """
    jit.CACHE_FOLDER.mkdir(parents=True, exist_ok=True)
    with (jit.CACHE_FOLDER / name).open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield


def _missing(parts: Iterable[str]) -> list[str]:
    return [part for part in parts if not (jit.CACHE_FOLDER / f"{part}.done").exists()]


def _child(words: list[str], niceness: int) -> "subprocess.Popen[bytes]":
    """Start `warm_up` as a child process, with ``words`` as its arguments.

    The child ends when its stdin closes. It does not inherit our output, since a reader of that
    would wait for it. If the child fails, the caller meets the same error when it compiles for
    itself.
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
