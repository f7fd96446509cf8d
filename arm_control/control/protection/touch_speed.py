"""The speed at which a spring on servos may meet a surface."""

import math

import numpy as np

from arm_control.control.protection.limit import Intent, Limit
from arm_control.control.records import Cause, Constraints, Estimate, Goal
from arm_control.model.dynamics import GRAVITY
from arm_control.model.robot import Robot

HARD = 5e4
"""The stiffness of a table, as it is felt through a tool and a sensor, N/m."""
OWN_LAG = 0.025
"""The time that the sensor's filter and the limit on jerk add to the drives' lag, s."""
_APPROACH = 0.6  # of a hard surface's stiffness times the lag: the force then peaks at under 2.5×
_DEPTH = 0.05  # of the arm's size: how far inside a surface a target is put, to lean on it
_SLOWEST = _DEPTH / 2.5  # of that size, per second: servos that lag so long are soft themselves
_DECELERATION = GRAVITY / 20  # m/s²: so gentle that jerk-limited commands keep up with it
_RATE = 6.0  # 1/s at which the last of the excess speed goes, for the same reason


def touch_damping(lag: float) -> float:
    """Return the force for each m/s of approach, at which a hard surface is met without a slam.

    ``lag`` is the whole time from a contact to the servos' answer, s.
    """
    return _APPROACH * HARD * lag


class TouchSpeedLimit(Limit):
    """Slows the tip for the last stretch to a target, which may lie inside a hard surface.

    A servo gives way only after its lag, and until then the force grows with the speed alone. A
    motion whose speed was asked for, such as a line or a stream, is left as it is.
    """

    cause, looks_ahead = Cause.NOTHING, False

    def __init__(self, robot: Robot, force: float, dt: float) -> None:
        """``force`` is the spring's strongest pull, N, and ``dt`` the control period, s."""
        self._robot, self._force, self._dt = robot, force, dt
        self._goal: Goal | None = None

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Bound the tip's speed towards the goal."""
        robot, goal = self._robot, intent.goal
        own.most[0] = math.inf
        if not (goal.free_pace and estimate.tracking):
            return
        if goal is not self._goal:
            self._goal, self._place = goal, robot.tip_pose(goal.end.joints)[:3, 3]
        way = self._place - robot.tip_pose(estimate.q)[:3, 3]
        distance = float(np.linalg.norm(way))
        room = max(distance - _DEPTH * robot.survey.size, 0.0)
        excess = min(_RATE * room, math.sqrt(2 * _DECELERATION * room))
        own.rows[0] = way / (distance + 1e-12) @ robot.jacobian(estimate.q)[:3]
        lag = estimate.tracking.lag + self._dt + OWN_LAG
        own.most[0] = max(self._force / touch_damping(lag), _SLOWEST * robot.survey.size) + excess
