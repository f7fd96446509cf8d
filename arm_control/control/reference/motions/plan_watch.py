"""The comparison of an arm with the plan that it runs, so that the task's outcome is truthful."""

import math

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP, LONGEST_DELAY, STILL

ON_PLAN = KEEPING_UP / 3
"""An arm within this distance of a plan, in rad, is on it. The gains were derived only for that."""
THROWN = 5 * STILL
"""A plan that ends faster than this, in rad/s, is a throw. Less is the solver's tolerance."""
# A throw's velocity may be off by this share. The range is then off by twice that.
_THROW_TOLERANCE = 0.05


def off_plan(robot: Robot, q: Array, dq: Array, planned_q: Array, planned_dq: Array) -> str:
    """Say how a state differs from a planned one, or return nothing if the arm is on the plan."""
    offset = q - planned_q - robot.whole_turns(q - planned_q)
    apart = (np.abs(offset) + LONGEST_DELAY * np.abs(dq - planned_dq)) / robot.survey.units
    allowed = ON_PLAN + LONGEST_DELAY / 4 * np.abs(planned_dq) / robot.survey.units
    if (apart <= allowed).all():
        return ""
    i = np.argmax(apart - allowed)
    return (
        f"joint {robot.joint_names[i]!r} is at {q[i]:.3g} with a velocity of {dq[i]:.3g}, and the "
        f"plan has {planned_q[i]:.3g} and {planned_dq[i]:.3g}"
    )


def missed_throw(robot: Robot, q: Array, dq: Array, planned_q: Array, planned_dq: Array) -> str:
    """Say how a state misses the one at which a throw ends, or return nothing if it does not."""
    missed = "the arm has missed the end of the plan"
    if difference := off_plan(robot, q, dq, planned_q, planned_dq):
        return f"{missed}: {difference}"
    wanted = robot.jacobian(planned_q) @ planned_dq
    error = robot.jacobian(q) @ dq - wanted
    for part, least, unit in ((slice(3), STILL / 2, "m/s"), (slice(3, 6), THROWN, "rad/s")):
        off, speed = math.hypot(*error[part]), math.hypot(*wanted[part])
        if off > max(_THROW_TOLERANCE * speed, least):
            return f"{missed}: the tip's velocity of {speed:.3g} {unit} is off by {off:.3g}"
    return ""


class Straying:
    """The record of how far an arm has been from a plan that it runs.

    An arm that has left a plan is led back to it. If it never gets to the end, the monitor names
    what is in the way. If it does, it has still not done what was planned, and `problem` says so.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._worst = KEEPING_UP  # The greatest distance that no delay explains, in rad.
        self._problem = ""

    def note(self, elapsed: float, q: Array, planned_q: Array, planned_dq: Array) -> None:
        """Compare the joint positions with the plan's state, ``elapsed`` s into the run."""
        offset = np.abs(q - planned_q)
        beyond = (offset - LONGEST_DELAY * np.abs(planned_dq)) / self._robot.survey.units
        i = beyond.argmax()
        if beyond[i] > self._worst:
            self._worst = beyond[i]
            self._problem = (
                f"the arm has come to the plan's end by another way: joint "
                f"{self._robot.joint_names[i]!r} was {offset[i]:.3g} off it after {elapsed:.2f} s"
            )

    def problem(self, q: Array, end: Array) -> str:
        """Say how far the arm has strayed, if it has done so and is now at the plan's ``end``."""
        if self._problem and np.abs((q - end) / self._robot.survey.units).max() < ON_PLAN:
            return self._problem
        return ""
