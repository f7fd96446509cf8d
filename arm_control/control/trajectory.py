"""A timed joint path, and the spline through it."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.setpoint import Setpoint
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import Robot
from arm_control.planning.target import indices_of


class Trajectory:
    """Joint positions at ``times``, in seconds from when the controller gets them.

    The arrays have a row for each time, and a column for each joint or each of ``names``. Joints
    that are not named stay where they are. The spline is cubic, or quintic given accelerations.
    """

    def __init__(
        self,
        times: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike | None = None,
        accelerations: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.times = as_array(times, "trajectory times", None)
        if not len(self.times):
            raise ArmControlError("the trajectory has no points")
        if self.times[0] < 0 or (np.diff(self.times) < 1e-9).any():
            raise ArmControlError("trajectory times must start at zero or later, and increase")
        if accelerations is not None and velocities is None:
            raise ArmControlError("a trajectory with accelerations needs velocities too")
        self.names = None if names is None else tuple(names)
        columns = None if names is None else len(names)
        first = as_array(positions, "trajectory positions", len(self.times), columns)
        given = {"velocities": velocities, "accelerations": accelerations}
        self.points = np.array(
            [first]
            + [
                as_array(v, f"trajectory {k}", *first.shape)
                for k, v in given.items()
                if v is not None
            ]
        )
        """Positions, then velocities and accelerations if given."""

    def joint_indices(self, robot: Robot) -> list[int]:
        """Which joints the columns are. Raises unless the robot can take every point."""
        indices = list(range(robot.n)) if self.names is None else indices_of(robot, self.names)
        if not indices or self.points.shape[2] != len(indices):
            raise ArmControlError(
                f"the trajectory has {self.points.shape[2]} joints; expected {robot.n}, or names"
            )
        limits = [(robot.lower, robot.upper), (-robot.speed_limit, robot.speed_limit)]
        for values, (low, high), kind in zip(
            self.points, limits, ("position", "speed"), strict=False
        ):
            outside = (values < low[indices] - 1e-9) | (values > high[indices] + 1e-9)
            for point, column in np.argwhere(outside | (np.abs(values) > 1e6))[:1]:
                raise ArmControlError(
                    f"trajectory point {point} is outside the {kind} limits of joint "
                    f"{robot.joints[indices[column]].name!r}: {values[point, column]:g}"
                )
        return indices

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Trajectory)
            and self.names == other.names
            and np.array_equal(self.times, other.times)
            and np.array_equal(self.points, other.points)
        )

    __hash__ = None  # type: ignore[assignment]


class Playback:
    """A trajectory under way. If its first point lies ahead, it leads there from the state."""

    def __init__(self, trajectory: Trajectory, robot: Robot, t: float, q: Array, dq: Array) -> None:
        self._limits = robot.lower, robot.upper
        indices, times = trajectory.joint_indices(robot), trajectory.times
        points = np.zeros((len(trajectory.points), len(times), robot.n))
        points[0] = np.clip(q, *self._limits)
        points[:, :, indices] = trajectory.points
        self.end, self._start, self._duration = points[0, -1].copy(), t, times[-1]
        present = np.zeros((3, 1, robot.n))
        present[0], present[1, 0, indices] = q, dq[indices]
        if times[0] > 0:
            times, points = np.insert(times, 0, 0.0), np.hstack([present[: len(points)], points])
        if len(times) > 1:
            self._spline = _spline(times, points, present[1, 0])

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
