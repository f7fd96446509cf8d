"""The joints' speed limits."""

import numpy as np

from arm_control.control.protection.limit import Intent, Limit
from arm_control.control.records import Cause, Constraints, Estimate
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import step_kernel
from arm_control.model.robot import Robot
from arm_control.model.scales import PLANNED_SPEED, SIGMAS

SHARE = 0.96
"""The share of a speed limit that is used. The rest is for a step's overshoot."""
_HEADROOM = 0.15  # of it, at most: a wrist that is all rotor overshoots by a tenth


class SpeedLimit(Limit):
    """Keeps each joint under the speed that its URDF gives."""

    cause, looks_ahead = Cause.NOTHING, False  # A joint at full speed is not blocked.

    def __init__(self, robot: Robot) -> None:
        self.size, self._speeds = 2 * robot.n, robot.speed_limit
        self._filled: Constraints | None = None
        self._unplanned = np.zeros((3, robot.n))

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Allow for what the model does not foresee, and for a setpoint that keeps to the limit."""
        if own is not self._filled:
            self._filled, each = own, np.eye(len(self._speeds))
            own.rows[:] = np.vstack([each, -each])
        setpoint = intent.setpoint
        wanted = setpoint.motion if setpoint.rotation is None else self._unplanned
        _bound(estimate.joints, self._speeds, wanted, own.braking_rate, own.most, own.drift)


@step_kernel
def _bound(
    joints: Records, speeds: Array, wanted: Array, rate: float, most: Array, drift: Array
) -> None:
    """At worst a joint is asked to stop, and never to turn back.

    Braking is only as good as the model. So room is left for the speed that an acceleration like
    those it has lately missed would add before it is braked.
    """
    n = len(joints)
    for k in range(2 * n):
        i, sign = k % n, 1.0 - 2.0 * (k // n)
        share = sign * wanted[1, i] / speeds[i]
        most[k] = speeds[i] * (share if SHARE < share < (1 + PLANNED_SPEED) / 2 else SHARE)
        most[k] -= min(SIGMAS * joints[i].unforeseen / rate, _HEADROOM * speeds[i])
        drift[k] = min(max(sign * joints[i].surplus, 0.0), rate * most[k])
