"""Filling the kernel cache ahead of time."""

import fcntl
import logging
import os
import subprocess
import sys
from contextlib import suppress

from arm_control.maths import jit


def compile_kernels() -> None:
    """Fill the cache, unless it is full. Processes that ask together wait for the first.

    Two child processes share the work, which also keeps the compiler's memory out of the caller.
    """
    finished = jit.CACHE_FOLDER / "finished"
    if finished.exists():
        return
    with suppress(OSError):  # With no writable cache, kernels compile as they are first used.
        jit.CACHE_FOLDER.mkdir(parents=True, exist_ok=True)
        with (jit.CACHE_FOLDER / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if finished.exists():
                return
            logging.getLogger("arm_control").warning(jit.COMPILE_NOTICE)
            children = [
                subprocess.Popen(
                    [sys.executable, "-m", "arm_control.control.warm_up", part],
                    env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                    stdin=subprocess.PIPE,
                    start_new_session=True,
                )
                for part in ("planner", "controllers")
            ]
            if [child.wait() for child in children] == [0, 0]:
                finished.touch()
