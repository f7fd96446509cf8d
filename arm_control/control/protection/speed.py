"""The joints' speed limits."""

import numpy as np

from arm_control.control.protection.limit import Intent, Limit
from arm_control.control.records import Cause, Constraints, Estimate
from arm_control.model.robot import Robot

_SHARE = 0.96  # of the URDF's limit; the rest is for a step's overshoot


class SpeedLimit(Limit):
    """Keeps each joint under the speed that its URDF gives."""

    cause, looks_ahead = Cause.NOTHING, False  # A joint at full speed is not blocked.

    def __init__(self, robot: Robot) -> None:
        self.size, self._speeds = 2 * robot.n, _SHARE * robot.speed_limit
        self._filled: Constraints | None = None

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Fill in the rows once, as they never change."""
        if own is not self._filled:
            self._filled, each = own, np.eye(len(self._speeds))
            own.rows[:], own.most[:] = np.vstack([each, -each]), np.tile(self._speeds, 2)

    def explain(self, row: int) -> str:
        """Say nothing, since this limit stalls no arm."""
        return ""
