"""Getting every kernel compiled and loaded before a control loop starts."""

import fcntl
import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np

from arm_control.control.registry import BUILT_IN, make_controller
from arm_control.maths.jit import CACHE_FOLDER, COMPILE_NOTICE
from arm_control.model.loading import load_robot
from arm_control.model.robot import Robot
from arm_control.planning.reach import plan_reach


def compile_kernels() -> None:
    """Fill the cache, unless it is full. Processes that ask together wait for the first.

    Two child processes share the work, which also keeps the compiler's memory out of the caller.
    """
    finished = CACHE_FOLDER / "finished"
    if finished.exists():
        return
    with suppress(OSError):  # With no writable cache, kernels compile as they are first used.
        CACHE_FOLDER.mkdir(parents=True, exist_ok=True)
        with (CACHE_FOLDER / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if finished.exists():
                return
            logging.getLogger("arm_control").warning(COMPILE_NOTICE)
            children = [
                subprocess.Popen(
                    [sys.executable, "-m", __name__, part],
                    env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                    stdin=subprocess.PIPE,
                    start_new_session=True,
                )
                for part in ("planner", "controllers")
            ]
            if [child.wait() for child in children] == [0, 0]:
                finished.touch()


def exercise(robot: Robot, names: tuple[str, ...] = tuple(BUILT_IN)) -> None:
    """Take a step with each controller, so that none has a kernel left to load."""
    for name in names:
        controller = make_controller(name, robot)
        controller.set_target(robot.survey.tips[0])
        controller.step(0.0, robot.home, np.zeros(robot.n))


def _exit_with_parent() -> None:
    os.read(0, 1)  # The pipe closes when the parent ends, however it ends.
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    logging.disable()
    arm = load_robot()
    if sys.argv[1] == "planner":
        plan_reach(arm, arm.home, arm.tip_pose(arm.home)[:3, 3])
    else:
        exercise(arm, ("pd", "osc", "lqr"))
