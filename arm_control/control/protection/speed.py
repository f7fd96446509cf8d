"""The joints' speed limits."""

import numpy as np

from arm_control.control.protection.limit import Intent, Limit
from arm_control.control.records import Cause, Constraints, Estimate
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import step_kernel
from arm_control.model.robot import Robot

SHARE = 0.96
"""The share of a speed limit that is used. The rest is for a step's overshoot."""


class SpeedLimit(Limit):
    """Keeps each joint under the speed that its URDF gives."""

    cause, looks_ahead = Cause.NOTHING, False  # A joint at full speed is not blocked.

    def __init__(self, robot: Robot) -> None:
        self.size, self._speeds = 2 * robot.n, SHARE * robot.speed_limit
        self._filled: Constraints | None = None

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Allow for the acceleration that the model does not foresee. The rest never changes."""
        if own is not self._filled:
            self._filled, each = own, np.eye(len(self._speeds))
            own.rows[:], own.most[:] = np.vstack([each, -each]), np.tile(self._speeds, 2)
        _unforeseen(estimate.joints, own.most, own.braking_rate, own.drift)


@step_kernel
def _unforeseen(joints: Records, most: Array, rate: float, drift: Array) -> None:
    """At worst a joint is asked to stop, and never to turn back."""
    n = len(joints)
    for k in range(2 * n):
        surplus = joints[k].surplus if k < n else -joints[k - n].surplus
        drift[k] = min(max(surplus, 0.0), rate * most[k])
