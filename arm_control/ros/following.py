"""Seeing a trajectory through, as the FollowJointTrajectory action asks. It needs no ROS.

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

SUCCESSFUL, INVALID_GOAL, PATH_TOLERANCE_VIOLATED, GOAL_TOLERANCE_VIOLATED = 0, -1, -4, -5
_GOAL_POSITION, _GOAL_VELOCITY = 0.01, 0.05  # rad and rad/s, by default: ros2_control's usual


class End(Enum):
    """How a goal ended."""

    SUCCEEDED, CANCELED, ABORTED = range(3)


class Outcome(NamedTuple):
    """The end, with the result's ``error_code`` and ``error_string``."""

    end: End
    code: int = SUCCESSFUL
    text: str = ""


Tolerance = tuple[str, float, float] | tuple[str, float, float, float]
"""A joint's name, and its tolerance of position, velocity and perhaps acceleration.

0 is the default, and -1 is none.
"""


def actual_motion(controller: Controller) -> Array:
    """Return rows of the joints' positions, velocities and estimated accelerations."""
    last = controller.last
    real = last.estimate.measured
    return np.array([real.q, real.dq, last.command.expected + real.joints["surplus"]])


class Following:
    """One goal. Making it raises if it is to be rejected. Then call `update` after each step."""

    def __init__(
        self, robot: Robot, trajectory: Trajectory, delay: float = 0.0,
        path_tolerance: Iterable[Tolerance] = (), goal_tolerance: Iterable[Tolerance] = (),
        goal_time_tolerance: float = 0.0, present: Array | None = None,
    ) -> None:  # fmt: skip
        """``delay`` is the time from now to the trajectory's stamp, negative if that has passed."""
        self.indices = trajectory.joint_indices(robot, present) if len(trajectory.times) else []
        self._trajectory, self._delay = _what_is_left(trajectory, -delay), max(delay, 0.0)
        self._names, self._grace = robot.joint_names, goal_time_tolerance
        usual = np.outer([_GOAL_POSITION, _GOAL_VELOCITY, np.inf], robot.survey.units)
        self._path = _bounds(robot, path_tolerance, np.full_like(usual, np.inf))
        self._goal = _bounds(robot, goal_tolerance, usual)
        self._starts: float | None = None
        self._started = False
        self._task: Task | None = None
        self.outcome: Outcome | None = None
        self.elapsed = 0.0
        """The time from the trajectory's start, s."""
        self._passed = len(trajectory.times) - len(self._trajectory.times)

    @property
    def index(self) -> int:
        """The point of the goal's trajectory that the arm is on its way to."""
        return self._passed + int(np.searchsorted(self._trajectory.times[:-1], self.elapsed))

    def update(self, controller: Controller, t: float) -> None:
        """Start the trajectory when it is due, and end the goal when it is met or missed."""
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
                self._started, self._starts = True, t
                self._task = controller.set_target(self._trajectory)
        elif controller.task is not self._task:
            self.end(
                INVALID_GOAL, (self._task and self._task.reason) or "pre-empted by a new target"
            )
        elif not controller.reference.pending:
            self.elapsed = t - self._starts
            self._judge(controller)

    def cancel(self, controller: Controller) -> None:
        """Stop the arm, if this goal still moves it."""
        if not self.outcome:
            self.outcome = Outcome(End.CANCELED)
            if self._started and controller.task is self._task:
                controller.stop()

    def end(self, code: int, why: str) -> None:
        """Abort, leaving the arm to whatever took over."""
        self.outcome = self.outcome or Outcome(End.ABORTED, code, why)

    def _judge(self, controller: Controller) -> None:
        last, tracking = controller.last, controller.last.estimate.tracking
        rest = last.condition.rest * (not tracking or tracking.settled)
        state = actual_motion(controller)
        if not self.indices:
            self.outcome = None if last.goal.timed else Outcome(End.SUCCEEDED)
            return
        late = self.elapsed - self._trajectory.times[-1]
        if late < 0:
            code = PATH_TOLERANCE_VIOLATED
            miss = self._miss(last.setpoint.motion - state, self._path)
        else:
            code = GOAL_TOLERANCE_VIOLATED
            miss = self._miss(last.goal.end.motion - state, self._goal)
            if not miss:
                self.outcome = Outcome(End.SUCCEEDED)
            elif self._grace <= 0 and (status := controller.status).state in ("stalled", "reached"):
                miss += f"; {status.message}" if status.message else ""
                miss = miss if rest > PERSISTENCE or status.state == "stalled" else ""
            elif not 0 < self._grace < late:
                miss = ""
        if miss:
            self.end(code, miss)
            controller.stop()

    def _miss(self, error: Array, bounds: Array) -> str:
        for row, i in np.argwhere(np.abs(error) > bounds):
            if i in self.indices:
                kind, size = ("position", "velocity", "acceleration")[row], abs(error[row, i])
                most = f"more than {bounds[row, i]:.3g}"
                return f"the {kind} of {self._names[i]!r} is off by {size:.3g}, {most}"
        return ""


def _what_is_left(trajectory: Trajectory, passed: float) -> Trajectory:
    """A copy from ``passed`` seconds on, which no controller can take for a repeat."""
    times = trajectory.times - max(passed, 0.0)
    ahead = times >= 0
    if len(times) and not ahead.any():
        raise ArmControlError(f"by its stamp, the trajectory ended {-times[-1]:.3g} s ago")
    q, dq, ddq, *_ = [*trajectory.points[:, ahead], None, None]
    return Trajectory(times[ahead], q, dq, ddq, trajectory.names, stamp=object())


def _bounds(robot: Robot, tolerances: Iterable[Tolerance], bounds: Array) -> Array:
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
