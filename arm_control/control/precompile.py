"""Filling the kernel cache ahead of time, with only what is needed."""

import fcntl
import logging
import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress

from arm_control.maths import jit
from arm_control.settings.vocabulary import Settings

PARTS = ("ilqr", "model", "osc", "step", "adapt", "slewed", "lqr")
"""Groups of kernels, the slowest to compile first. `warm_up` says what is in each."""


def parts_for(settings: Settings) -> list[str]:
    """The parts that a controller with these settings needs."""
    kind, slewed = settings.controller, settings.effort_rate_limit
    own = PARTS if ":" in kind else ["slewed" if kind == "ilqr" and slewed else kind]
    return [p for p in PARTS if p in ("model", "step", *own) or (p == "adapt" and settings.adapt)]


def compile_kernels(parts: Iterable[str] = PARTS) -> None:
    """Fill the cache, unless it is full. Processes that ask together wait for the first.

    Two child processes share the work, which also keeps the compiler's memory out of the caller.
    """
    folder, parts = jit.CACHE_FOLDER, list(parts)
    if all((folder / f"{part}.done").exists() for part in parts):
        return
    # With no writable cache, kernels compile as they are first used.
    with suppress(OSError), ExitStack() as stack:
        folder.mkdir(parents=True, exist_ok=True)
        fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
        missing = [part for part in parts if not (folder / f"{part}.done").exists()]
        if missing:
            logging.getLogger("arm_control").warning(jit.COMPILE_NOTICE)
        children = [
            subprocess.Popen(
                [sys.executable, "-m", "arm_control.control.warm_up", *missing],
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.PIPE,
                start_new_session=True,
            )
            for _ in missing[:2]
        ]
        for child in children:
            child.wait()
