"""A very short trajectory, such as servo nodes send one after another."""

import numpy as np

from arm_control.control.reference.courses.course import Course, Leg, Outset, rest_at
from arm_control.control.reference.setpoint import Setpoint
from arm_control.control.reference.splines import settled
from arm_control.maths.arrays import Array
from arm_control.planning.trajectory import Trajectory

SHORT = 0.25
"""The longest such trajectory, s."""
_TAIL = 0.4  # s for the filter to settle


class Servo(Course):
    """Joins the points with lines, and follows those through a filter, 67 ms behind.

    A spline to rest on each would start and stop the arm for every message.
    """

    def __init__(self, trajectory: Trajectory, outset: Outset) -> None:
        robot, previous, self._t = outset.robot, outset.previous, outset.t
        self._motion = outset.present()
        start = self._motion[0]
        if isinstance(previous, Servo) and outset.following() is not None:
            start, self._t = previous._lead, previous._t
        points = trajectory.for_whole_arm(robot, start)[0]
        self._times = outset.t + np.r_[0.0, trajectory.times + 1e-9]
        self._points = np.vstack([start, points])
        self._lead: Array = start
        self._speeds = np.minimum(0.9 * robot.speed_limit, 4 * np.pi * robot.survey.units)
        self._ends = self._times[-1] + _TAIL
        self.leg, self.timed = Leg(rest_at(points[-1])), True

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Move the lead along the lines, within the speed limits, and the setpoint after it."""
        self.timed = self.timed and t < self._ends
        if not self.timed:
            return self.leg.goal
        elapsed, self._t = max(t - self._t, 0.0), t
        gap = [np.interp(t, self._times, column) for column in self._points.T] - self._lead
        excess = (np.abs(gap) / (self._speeds * elapsed + 1e-12)).max()
        self._lead = self._lead + gap / max(excess, 1.0)
        if excess > 1:
            self._ends = max(self._ends, t + _TAIL)
        aim = rest_at(self._lead).motion
        self._motion = aim + settled(self._motion - aim, elapsed)
        return Setpoint(self._motion, self.leg.goal.joints, moving=True)
