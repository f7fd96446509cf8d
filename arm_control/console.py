"""How every program of the package reports bad input and warnings."""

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
    """Spell the commands in a hint as this user starts them: ``scripts/run`` is not on PATH."""
    program = os.environ.get("ARM_CONTROL_COMMAND") or "arm_control"
    commands = "reach|target|stop|recover|calibrate|inspect"
    return re.sub(rf"(?<= )arm_control(?= ({commands})\b)", lambda _: program, text)


def run_program(main: Callable[[], int]) -> int:
    """Return the exit code of ``main``. Bad input is one line on stderr, and exit code 2."""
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
    """Say how to get ROS 2 if it is absent."""
    if importlib.util.find_spec("rclpy") is None:
        raise ArmControlError(
            'this needs ROS 2: source it, or run pip install ".[ros]" in the arm_control folder'
        )
