"""A trajectory under way."""

from collections.abc import Callable

import numpy as np

from arm_control.control.reference.courses.course import Course, Leg, rest_at
from arm_control.control.reference.setpoint import Setpoint
from arm_control.control.reference.trajectory import Trajectory
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot


class Playback(Course):
    """Follows a trajectory, then rests at its end. It leads to a first point that lies ahead."""

    def __init__(self, trajectory: Trajectory, robot: Robot, t: float, q: Array, dq: Array) -> None:
        self._limits = robot.lower, robot.upper
        indices, times = trajectory.joint_indices(robot), trajectory.times
        points = np.zeros((len(trajectory.points), len(times), robot.n))
        points[0] = np.clip(q, *self._limits)
        points[:, :, indices] = trajectory.points
        self.end, self._start, self._duration = points[0, -1].copy(), t, times[-1]
        self.leg, self.timed = Leg(rest_at(self.end)), True
        present = np.zeros((3, 1, robot.n))
        present[0], present[1, 0, indices] = q, dq[indices]
        if times[0] > 0:
            times, points = np.insert(times, 0, 0.0), np.hstack([present[: len(points)], points])
        if len(times) > 1:
            self._spline = _spline(times, points, present[1, 0])

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """The spline's, and then its end."""
        setpoint = self.at(t) if self.timed else None
        self.timed = setpoint is not None
        return setpoint or self.leg.goal

    def at(self, t: float) -> Setpoint | None:
        """The setpoint, or None once the trajectory is over."""
        if not 0 <= t - self._start < self._duration:
            return None
        motion = np.array([self._spline(t - self._start, order) for order in range(3)])
        motion[0] = np.clip(motion[0], *self._limits)
        return Setpoint(motion, self.end, moving=True)


def _spline(times: Array, points: Array, start_speed: Array) -> Callable[[float, int], Array]:
    from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly  # slow to import

    if len(points) == 1:
        return CubicSpline(times, points[0], bc_type=((1, start_speed), "clamped"))
    if len(points) == 2:
        return CubicHermiteSpline(times, *points)
    # BPoly.from_derivatives builds the same quintics, but too slowly for a control step.
    (q, v, a), h = points[:, :-1], np.diff(times)[:, None]
    q_left = (points[0, 1:] - q - v * h - a * h**2 / 2) / h**3
    v_left, a_left = (points[1, 1:] - v - a * h) / h**2, (points[2, 1:] - a) / h
    fifth = (6 * q_left - 3 * v_left + a_left / 2) / h**2
    fourth = (-15 * q_left + 7 * v_left - a_left) / h
    return PPoly(
        np.array([fifth, fourth, 10 * q_left - 4 * v_left + a_left / 2, a / 2, v, q]), times
    )
