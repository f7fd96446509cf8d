"""This module defines a trajectory: a timed path in joint space, as users give it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import HAIR, Robot
from arm_control.planning.splines import Spline, spline
from arm_control.planning.target import columns_of, indices_of

FARTHEST_START = 0.35
"""A motion may begin this far past a limit, in rad. Any farther is a mistake, such as of units."""


class Trajectory:
    """A trajectory gives joint positions at times. One with no points means stop.

    The points are joined by a cubic spline, or by a quintic one if they have accelerations.

    Args:
        times: The rising times of the points, in s from when the controller gets them.
        positions: The joint positions, in rad or m, with a row for each time and a column for each
            joint.
        velocities: The joint velocities, in rad/s or m/s, in the same shape.
        accelerations: The joint accelerations, in rad/s² or m/s². They need velocities too.
        names: The joints that the columns are for, by default all. Other joints stay where they
            are.
        stamp: Any value that tells one sending of a trajectory from another.

    Raises:
        ArmControlError: The times do not rise from zero or later, or an array is malformed.
    """

    def __init__(
        self,
        times: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike | None = None,
        accelerations: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        stamp: object = None,
    ) -> None:
        self.times = as_array(times, "trajectory times", None)
        if (self.times < 0).any() or (np.diff(self.times) < 1e-9).any():
            raise ArmControlError("trajectory times must start at zero or later, and increase")
        if accelerations is not None and velocities is None:
            raise ArmControlError("a trajectory with accelerations needs velocities too")
        self.names = None if names is None else tuple(names)
        self.stamp = stamp
        if not len(self.times) and not np.size(positions):
            positions = np.zeros((0, len(names or ())))
            velocities = None
            accelerations = None
        columns = None if names is None else len(names)
        first = as_array(positions, "trajectory positions", len(self.times), columns)
        given = {"velocities": velocities, "accelerations": accelerations}
        rates = [
            as_array(values, f"trajectory {name}", *first.shape)
            for name, values in given.items()
            if values is not None
        ]
        self.points = np.array([first, *rates])
        """The points stack the positions, and then the velocities and accelerations if given."""

    def sample(self, t: ArrayLike) -> tuple[Array, Array, Array]:
        """Return the positions, velocities and accelerations at a time, or at each of many.

        Before its first time and after its last, the trajectory rests at those points.

        Args:
            t: A time or an array of times, in s.

        Returns:
            Three arrays, each with a column for each joint, and a row for each time if ``t`` is an
            array.

        Raises:
            ArmControlError: The trajectory has no points.
        """
        if not len(self.times):
            raise ArmControlError("a trajectory with no points cannot be sampled")
        times = as_array(np.atleast_1d(t), "t", None)
        inside = times.clip(self.times[0], self.times[-1])
        rows = self._spline.sample(inside)
        rows[1:, inside != times] = 0.0
        q, dq, ddq = rows if np.ndim(t) else rows[:, 0]
        return q, dq, ddq

    @cached_property
    def _spline(self) -> Spline:
        if len(self.times) == 1:
            return spline(
                self.times + np.arange(2.0), self.points[:1, [0, 0]], 0 * self.points[0, 0]
            )
        return spline(self.times, self.points, 0 * self.points[0, 0])

    def joint_indices(self, robot: Robot, present: Array | None = None) -> list[int]:
        """Check the trajectory against a robot, and return the indices of its joints.

        The trajectory may begin a little past a limit and lead back inside, or stay as far out as
        the joint positions ``present``.

        Raises: ArmControlError: The joints are not the robot's, or a point is outside its position
        or speed limits.
        """
        indices = list(range(robot.n)) if self.names is None else indices_of(robot, self.names)
        points = self.points[:, :, columns_of(robot, self.names)]
        if not indices or points.shape[2] != len(indices):
            raise ArmControlError(
                f"the trajectory has {points.shape[2]} joints; expected {robot.n}, or names"
            )
        lower, upper = robot.limits_from(present)
        units = robot.survey.units[indices]
        excess = np.maximum(lower[indices] - points[0], points[0] - upper[indices]) / units
        returning = (excess[-1] <= HAIR) & (excess <= np.minimum.accumulate(excess) + HAIR)
        outside = [(excess > HAIR) & ~(returning & (excess < FARTHEST_START))]
        if len(points) > 1:
            outside.append(np.abs(points[1]) > (1 + 2 * HAIR) * robot.speed_limit[indices])
        for values, wrong, kind in zip(points, outside, ("position", "speed"), strict=False):
            for point, column in np.argwhere(wrong | (np.abs(values) > 1e6))[:1]:
                raise ArmControlError(
                    f"trajectory point {point} is outside the {kind} limits of joint "
                    f"{robot.joints[indices[column]].name!r}: {values[point, column]:g}"
                )
        return indices

    def for_whole_arm(self, robot: Robot, q: Array) -> Array:
        """Return ``points`` with a column for each driven joint, for an arm that starts at ``q``.

        Continuous joints are unwrapped, and positions and velocities are clipped to the limits.
        """
        indices = list(range(robot.n)) if self.names is None else indices_of(robot, self.names)
        points = np.zeros((len(self.points), len(self.times), robot.n))
        points[0] = q
        points[:, :, indices] = self.points[:, :, columns_of(robot, self.names)]
        for i in np.intersect1d(np.flatnonzero(robot.continuous), indices):
            speeds = points[1, :, i] if len(points) > 1 else 0 * self.times
            travel = np.diff(self.times) * (speeds[1:] + speeds[:-1]) / 2
            points[0, :, i] = _unwound(points[0, :, i].tolist(), q[i], travel.tolist())
        points[0] = np.clip(points[0], *robot.limits_from(q))
        points[1:2] = np.clip(points[1:2], -robot.speed_limit, robot.speed_limit)
        return points

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Trajectory)
            and (self.names, self.stamp) == (other.names, other.stamp)
            and np.array_equal(self.times, other.times)
            and np.array_equal(self.points, other.points)
        )

    __hash__ = None  # type: ignore[assignment]


def _unwound(angles: list[float], start: float, travel: list[float]) -> list[float]:
    """Unwrap a continuous joint's angles, given its ``travel`` between them by the velocities.

    An angle within ±π means the nearest such angle to the last, or to where the velocities lead.
    One beyond ±π is meant as written, in the turn where the trajectory began.
    """
    result: list[float] = []
    for angle, expected in zip(angles, [0.0, *travel], strict=True):
        if abs(angle) <= math.pi:
            angle += math.tau * round(((result or [start])[-1] + expected - angle) / math.tau)
        elif result:
            angle += result[0] - angles[0]
        result.append(angle)
    return result
