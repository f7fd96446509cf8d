"""This module makes every program of the package report bad input and warnings in one way."""

import importlib.util
import os
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any

from arm_control.errors import ArmControlError, ArmControlWarning

COMPILE_NOTICE = "Compiling the kernels for this job, in up to half a minute. They are then cached."
PAGE_NOTICE = "See the arm at"


def as_typed(text: str) -> str:
    """Respell a hint's commands as this user starts them, since ``scripts/run`` is not on PATH."""
    program = os.environ.get("ARM_CONTROL_COMMAND") or "arm_control"
    commands = "reach|target|stop|recover|calibrate|inspect"
    return re.sub(rf"(?<= )arm_control(?= ({commands})\b)", lambda _: program, text)


def run_program(main: Callable[[], int]) -> int:
    """Run a program's main function, and print its errors and warnings as single lines on stderr.

    Args:
        main: The function to run, which returns an exit code.

    Returns:
        The exit code of ``main``, or 2 after bad input, 130 after Ctrl-C, and 0 if stdout was
        closed by its reader.
    """
    # Threads only slow down matrices this small, and spin on the cores that the loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any) -> None:
        if issubclass(category, ArmControlWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *rest)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        code = main()
        sys.stdout.flush()
        return code
    except ArmControlError as error:
        print(as_typed(f"error: {error}"), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 0


def require_ros() -> None:
    """Raise an `ArmControlError` that says how to get ROS 2, if rclpy is not installed."""
    if importlib.util.find_spec("rclpy") is None:
        raise ArmControlError(
            'this needs ROS 2: source it, or run pip install ".[ros]" in the arm_control folder'
        )
