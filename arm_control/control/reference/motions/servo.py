"""The motion for a very short trajectory, such as servo nodes send one after another."""

import numpy as np

from arm_control.control.approach import SPEED_SHARE
from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.maths.arrays import Array
from arm_control.planning.splines import SETTLED, settled
from arm_control.planning.trajectory import Trajectory


class Servo(Motion):
    """A motion that joins the points with lines, and follows those through a filter, 67 ms behind.

    A spline to rest on each trajectory would start and stop the arm for every message.
    """

    def __init__(self, trajectory: Trajectory, start: StartState) -> None:
        robot, previous = start.robot, start.previous
        self._t = start.t
        self._motion = start.present()
        first = self._motion[0]
        if isinstance(previous, Servo) and previous.timed and start.following() is not None:
            first = previous._lead
            self._t = previous._t
        points = trajectory.for_whole_arm(robot, first)[0]
        self._times = start.t + np.r_[0.0, trajectory.times + 1e-9]
        self._points = np.vstack([first, points])
        self._lead: Array = first
        self._speeds = np.minimum(SPEED_SHARE * robot.speed_limit, 4 * np.pi * robot.survey.units)
        self._ends = self._times[-1] + SETTLED
        self.segment = Segment(rest_at(points[-1]))
        self.timed = True

    @property
    def streamed(self) -> bool:
        """Whether the motion counts as a stream, which it does for as long as it moves."""
        return self.timed

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Move a lead point along the lines within the speed limits, and return it filtered."""
        self.timed = self.timed and t < self._ends
        if not self.timed:
            return self.segment.goal
        elapsed = max(t - self._t, 0.0)
        self._t = t
        gap = [np.interp(t, self._times, column) for column in self._points.T] - self._lead
        excess = (np.abs(gap) / (self._speeds * elapsed + 1e-12)).max()
        self._lead = self._lead + gap / max(excess, 1.0)
        if excess > 1:
            self._ends = max(self._ends, t + SETTLED)
        aim = rest_at(self._lead).motion
        self._motion = aim + settled(self._motion - aim, elapsed)
        return Setpoint(self._motion, self.segment.goal.joints, moving=True)
