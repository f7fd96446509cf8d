"""Loading every kernel before a control loop starts. As a program, it is `precompile`'s child."""

import logging
import os
import sys
import threading

import numpy as np

from arm_control.control.reference.trajectory import Trajectory
from arm_control.control.registry import BUILT_IN, make_controller
from arm_control.model.loading import load_robot
from arm_control.model.robot import Robot
from arm_control.planning.ilqr.reach import plan_reach


def exercise(robot: Robot, names: tuple[str, ...] = tuple(BUILT_IN)) -> None:
    """Take a step with each controller, so that none has a kernel left to load."""
    for name in names:
        controller = make_controller(name, robot)
        for task in (robot.survey.tips[0], Trajectory([1.0], [robot.home])):
            controller.set_target(task)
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
