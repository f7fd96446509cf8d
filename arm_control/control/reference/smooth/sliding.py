"""Keeping a stream clear of obstacles before the protection stage has to, which would jolt."""

import math

import numpy as np

from arm_control.control.records import Cause, Constraints
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import FORESIGHT, LONGEST_DELAY
from arm_control.planning.timing.limits import Limits
from arm_control.planning.timing.tracking import keep_within

SLID_ALONG = Cause.OBSTACLE, Cause.OTHER_LIMIT
"""The causes of the constraints that a stream or a jog slides along."""
# The weight of a turn of the tip, in rad, beside its shift in arm sizes.
_TURNS = 0.3
# The weight of a joint's own motion, which is enough to choose among equal motions of the tip.
_JOINTS = 0.05


class Slider:
    """A projection of the wanted motion onto the velocities that the last constraints allow.

    Args:
        robot: The model of the arm.
        limits: The kinematic limits.
    """

    def __init__(self, robot: Robot, limits: Limits) -> None:
        self._robot, self._limits = robot, limits
        self._weights = np.repeat([1 / robot.survey.size, _TURNS], 3)[:, None]
        self._least = np.diag((_JOINTS / robot.survey.units) ** 2)
        self._causes: tuple[Cause, ...] = ()
        self._counted = np.zeros(0, bool)

    def slid(
        self, wanted: Array, state: Array, constraints: Constraints, of_tip: bool = True
    ) -> tuple[Array, Array]:
        """Return the wanted state, changed if need be so that it slides along the constraints.

        Args:
            wanted: The wanted joint positions, velocities and accelerations, shape (3, n).
            state: The shaper's present ones, shape (3, n).
            constraints: The last step's constraints.
            of_tip: Whether the tip's motion is what was asked for, so that other joints may make up
                for one that is held. Otherwise the joints' own motion is changed least.

        Returns:
            ``wanted`` itself if it is allowed, or else a state with the nearest allowed velocity
            and NaN for its position. Then how far the place that the joints head for has been
            moved, in rad or m.
        """
        if constraints.causes is not self._causes:
            self._causes = constraints.causes
            self._counted = np.array([cause in SLID_ALONG for cause in self._causes], bool)
        limits = self._limits
        active = self._counted & (constraints.most < math.inf)
        if not active.any() and limits.tip_speed == math.inf:
            return wanted, np.zeros(1)
        error = wanted[0] - state[0]
        # At this rate of approach, every joint can still stop in time.
        rate = np.sqrt(limits.acceleration / (np.abs(error) + 1e-12)).min()
        rate = min(rate, 1 / LONGEST_DELAY)
        velocity = wanted[1] + rate * error
        hurry = max((np.abs(velocity) / limits.speed).max(), 1.0)
        velocity /= hurry
        rows, most = constraints.rows[active], constraints.most[active] / FORESIGHT
        J = self._robot.jacobian(state[0])
        excess = math.hypot(*(J[:3] @ velocity)) / limits.tip_speed
        if excess <= 1 and (rows @ velocity <= most).all():
            return wanted, np.zeros(1)
        free = velocity / max(excess, 1.0)
        velocity = self._nearest(J, free, rows, most, of_tip)
        aside = (velocity - free) * hurry * max(excess, 1.0) / rate
        return np.array([np.nan * velocity, velocity, 0 * velocity]), aside

    def _nearest(self, J: Array, velocity: Array, rows: Array, most: Array, of_tip: bool) -> Array:
        """Return the joint velocities nearest to some that keep ``rows @ velocity <= most``.

        ``J`` is the tip's Jacobian, and ``of_tip`` is as for `slid`.
        """
        J = self._weights * J
        velocity = velocity.copy()
        keep_within(of_tip * J.T @ J + self._least, rows, most, velocity)
        return velocity
