"""This module supervises a trajectory as the FollowJointTrajectory action asks, without ROS.

The outcomes and their codes are those of joint_trajectory_controller.
"""

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.reference.task import Task
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import PERSISTENCE
from arm_control.planning.target import indices_of
from arm_control.planning.trajectory import Trajectory

SUCCESSFUL = 0
INVALID_GOAL = -1
PATH_TOLERANCE_VIOLATED = -4
GOAL_TOLERANCE_VIOLATED = -5
# The default goal tolerances are those that are usual in ros2_control.
_GOAL_POSITION = 0.01  # rad
_GOAL_VELOCITY = 0.05  # rad/s


class End(Enum):
    """The ways in which an action goal can end."""

    SUCCEEDED = 0
    CANCELED = 1
    ABORTED = 2


class Outcome(NamedTuple):
    """The end of a goal, with the ``error_code`` and ``error_string`` of the action's result."""

    end: End
    code: int = SUCCESSFUL
    text: str = ""


Tolerance = tuple[str, float, float] | tuple[str, float, float, float]
"""A joint's name, and its tolerances of position, velocity and perhaps acceleration.

A tolerance of 0 means the default, and -1 means no limit.
"""


def actual_motion(controller: Controller) -> Array:
    """Return the measured positions and velocities and estimated accelerations, shape (3, n)."""
    last = controller.last
    real = last.estimate.measured
    return np.array([real.q, real.dq, last.command.expected + real.joints["surplus"]])


class Following:
    """The progress of one FollowJointTrajectory goal. Call `update` after each control step.

    Args:
        robot: The arm.
        trajectory: The goal's trajectory. One with no points stops the arm.
        delay: The time from now to the trajectory's stamp, in s. It is negative if that has passed.
        path_tolerance: The errors that are allowed on the way. By default, there is no limit.
        goal_tolerance: The errors that are allowed at the end.
        goal_time_tolerance: How late the arm may arrive, in s. With 0, the goal waits until the arm
            stalls or rests.
        present: The present joint positions, in rad or m, shape (n,).

    Attributes:
        indices: The indices of the joints that the trajectory moves.
        outcome: How the goal ended, or None while it runs.

    Raises:
        ArmControlError: The goal is to be rejected.
    """

    def __init__(
        self,
        robot: Robot,
        trajectory: Trajectory,
        delay: float = 0.0,
        path_tolerance: Iterable[Tolerance] = (),
        goal_tolerance: Iterable[Tolerance] = (),
        goal_time_tolerance: float = 0.0,
        present: Array | None = None,
    ) -> None:
        self.indices = trajectory.joint_indices(robot, present) if len(trajectory.times) else []
        self._trajectory = _remainder(trajectory, -delay)
        self._delay = max(delay, 0.0)
        self._names = robot.joint_names
        self._time_tolerance = goal_time_tolerance
        usual = np.outer([_GOAL_POSITION, _GOAL_VELOCITY, np.inf], robot.survey.units)
        self._path = _bounds(robot, path_tolerance, np.full_like(usual, np.inf))
        self._goal = _bounds(robot, goal_tolerance, usual)
        self._starts: float | None = None
        self._started = False
        self._task: Task | None = None
        self.outcome: Outcome | None = None
        self.elapsed = 0.0
        """The time from the trajectory's start, in s."""
        self._passed = len(trajectory.times) - len(self._trajectory.times)

    @property
    def index(self) -> int:
        """The index of the point in the goal's trajectory that the arm is on its way to."""
        return self._passed + int(np.searchsorted(self._trajectory.times[:-1], self.elapsed))

    def update(self, controller: Controller, t: float) -> None:
        """Start the trajectory when it is due, and end the goal when it is met or missed.

        Args:
            controller: The controller, which has just taken a step.
            t: The time of that step, in s.
        """
        if controller.collided and not self.outcome:
            self.end(PATH_TOLERANCE_VIOLATED, controller.status.message)
        if self.outcome:
            return
        if self._starts is None:
            self._starts = t + self._delay
            if self._delay > controller.dt:
                controller.stop()
        if not self._started:
            if controller.task is not None and t > self._starts - self._delay:
                self.end(INVALID_GOAL, "pre-empted by a new target")
            elif t >= self._starts - controller.dt:
                self._started = True
                self._starts = t
                self._task = controller.set_target(self._trajectory)
        elif controller.task is not self._task:
            self.end(
                INVALID_GOAL, (self._task and self._task.reason) or "pre-empted by a new target"
            )
        elif not controller.reference.pending:
            self.elapsed = t - self._starts
            self._check_tolerances(controller)

    def cancel(self, controller: Controller) -> None:
        """Cancel the goal, and stop the arm if this goal still moves it."""
        if not self.outcome:
            self.outcome = Outcome(End.CANCELED)
            if self._started and controller.task is self._task:
                controller.stop()

    def end(self, code: int, why: str) -> None:
        """Abort the goal with an error code and a reason, and leave the arm to what took over."""
        self.outcome = self.outcome or Outcome(End.ABORTED, code, why)

    def _check_tolerances(self, controller: Controller) -> None:
        """Compare the motion with the tolerances, and end the goal if it is met or missed."""
        last = controller.last
        tracking = last.estimate.tracking
        rest = last.condition.rest if not tracking or tracking.settled else 0.0
        state = actual_motion(controller)
        if not self.indices:
            self.outcome = None if last.goal.timed else Outcome(End.SUCCEEDED)
            return
        late = self.elapsed - self._trajectory.times[-1]
        if late < 0:
            code = PATH_TOLERANCE_VIOLATED
            violation = self._violation(last.setpoint.motion - state, self._path)
        else:
            code = GOAL_TOLERANCE_VIOLATED
            violation = self._violation(last.goal.end.motion - state, self._goal)
            if not violation:
                self.outcome = Outcome(End.SUCCEEDED)
            elif self._time_tolerance <= 0 and (status := controller.status).state in (
                "stalled",
                "reached",
            ):
                violation += f"; {status.message}" if status.message else ""
                violation = violation if rest > PERSISTENCE or status.state == "stalled" else ""
            elif not 0 < self._time_tolerance < late:
                violation = ""
        if violation:
            self.end(code, violation)
            controller.stop()

    def _violation(self, error: Array, bounds: Array) -> str:
        """Describe the first error that exceeds its bound, or return empty text if none does."""
        for row, i in np.argwhere(np.abs(error) > bounds):
            if i in self.indices:
                kind = ("position", "velocity", "acceleration")[row]
                size = abs(error[row, i])
                most = f"more than {bounds[row, i]:.3g}"
                return f"the {kind} of {self._names[i]!r} is off by {size:.3g}, {most}"
        return ""


def _remainder(trajectory: Trajectory, passed: float) -> Trajectory:
    """Copy a trajectory from ``passed`` seconds on, so that no controller takes it for a repeat."""
    times = trajectory.times - max(passed, 0.0)
    ahead = times >= 0
    if len(times) and not ahead.any():
        raise ArmControlError(f"by its stamp, the trajectory ended {-times[-1]:.3g} s ago")
    q, dq, ddq, *_ = [*trajectory.points[:, ahead], None, None]
    return Trajectory(times[ahead], q, dq, ddq, trajectory.names, stamp=object())


def _bounds(robot: Robot, tolerances: Iterable[Tolerance], bounds: Array) -> Array:
    """Return a copy of the default ``bounds``, shape (3, n), with a goal's tolerances filled in."""
    bounds = bounds.copy()
    for name, *values in tolerances:
        if name in robot.held_joints or name in robot.mimic_joints:
            continue
        (i,) = indices_of(robot, (name,))
        for row, value in enumerate(values):
            if not (value >= 0 or value == -1):
                raise ArmControlError(
                    f"a tolerance of {name!r} is {value:g}; give 0, -1 or more than 0"
                )
            bounds[row, i] = np.inf if value == -1 else value or bounds[row, i]
    return bounds
