"""This limit bounds the joints' speeds."""

import numpy as np

from arm_control.control.protection.limit import Intent, Limit
from arm_control.control.records import Cause, Constraints, Estimate
from arm_control.maths.arrays import FLOAT
from arm_control.maths.jit import step_kernel
from arm_control.maths.signatures import Matrix, Vector
from arm_control.model.measured import Joints
from arm_control.model.robot import Robot
from arm_control.model.scales import PLANNED_SPEED, SIGMAS

SHARE = 0.96
"""This share of a speed limit is used. The rest is for a step's overshoot."""
_MOST_ROOM = 4 * (1 - SHARE)  # of the limit, which a first move on unknown rotors stays within
_OVERSHOOT = 0.16  # rad/s of further room for the slowest joint: an unknown rotor adds about 0.1
_QUICK = 2.0  # rad/s: from such a limit on, the rest of `SHARE` is room enough


class SpeedLimit(Limit):
    """This keeps each joint under the speed that its URDF gives."""

    cause, looks_ahead = Cause.NOTHING, False  # A joint at full speed is not blocked.

    def __init__(self, robot: Robot) -> None:
        self.size = 2 * robot.n
        self._speeds = robot.speed_limit
        speeds = (self._speeds / robot.survey.units).clip(1.0e-9, _QUICK)
        headroom = np.minimum(_OVERSHOOT * (1 / speeds - 1 / _QUICK), _MOST_ROOM)
        self._limits = np.array([self._speeds, headroom])
        self._filled: Constraints | None = None
        self._unplanned = np.zeros(robot.n)

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Allow for what the model does not foresee, and for a setpoint that keeps to the limit."""
        if own is not self._filled:
            self._filled = own
            each = np.eye(len(self._speeds))
            own.rows[:] = np.vstack([each, -each])
        setpoint = intent.setpoint
        wanted = self._unplanned
        if setpoint.rotation is None:  # A user's motion may have made this array, in any layout.
            wanted = np.asarray(setpoint.motion[1], FLOAT).ravel()
        _bound(estimate.joints, self._limits, wanted, own.braking_rate, own.most, own.drift)


@step_kernel
def _bound(
    joints: Joints, limits: Matrix, wanted: Vector, rate: float, most: Vector, drift: Vector
) -> None:
    """Fill in each joint's greatest speed forwards, then backwards. None is asked to turn back.

    Braking is only as good as the model. So room is left for the speed that an acceleration like
    those it has lately missed would add before it is braked. ``limits`` has the speeds, and the
    share of each that this may take even from a setpoint that asks for it.

    What holds a joint back is counted on only below half its speed, since it may let go. Were it
    never, an arm that leans on a table would be braked for a motion that it does not make.
    """
    n = len(joints)
    speeds = limits[0]
    headroom = limits[1]
    for k in range(2 * n):
        i, sign = k % n, 1.0 - 2.0 * (k // n)
        share = sign * wanted[i] / speeds[i]
        most[k] = speeds[i] * (share if SHARE < share < (1 + PLANNED_SPEED) / 2 else SHARE)
        room = headroom[i]
        if sign * joints[i].smooth > speeds[i] / 2:  # A fast joint gets what no setpoint asks for.
            room = max(room, min(SHARE - share - (1 - SHARE), _MOST_ROOM))
        most[k] -= min(SIGMAS * joints[i].unforeseen / rate, room * speeds[i])
        drift[k] = min(sign * joints[i].surplus, rate * most[k])
        if drift[k] < 0.0:
            drift[k] *= min(max(1.0 - 2.0 * sign * joints[i].smooth / speeds[i], 0.0), 1.0)
