"""A timed joint path, and the spline through it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import as_array
from arm_control.model.robot import Robot
from arm_control.moved import forwarding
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


__getattr__ = forwarding(__name__)
