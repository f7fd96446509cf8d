"""The limit on the speed at which a compliant law on servos may meet a surface."""

import math

import numpy as np

from arm_control.control.protection.limit import Intent, Limit
from arm_control.control.records import Cause, Constraints, Estimate, Goal
from arm_control.model.dynamics import GRAVITY
from arm_control.model.robot import Robot

HARD = 5e4
"""The stiffness of a table, as it is sensed through a tool and a sensor, in N/m."""
OWN_LAG = 0.025
"""The time that the sensor's filter and the jerk limit add to the drives' lag, in s."""
# The approach damping is this fraction of a hard surface's stiffness times the lag. The force then
# peaks at under 2.5 times the wanted one.
_APPROACH = 0.6
# To lean on a surface, a target is put inside it by up to this fraction of the arm's size.
_DEPTH = 0.05
# The slowest approach, in arm sizes per second. Servos that would need less are soft themselves.
_SLOWEST = _DEPTH / 2.5
# This deceleration, in m/s², is so gentle that jerk-limited commands keep up with it.
_DECELERATION = GRAVITY / 20
# The last of the excess speed decays at this rate, in 1/s, for the same reason.
_RATE = 6.0


def touch_damping(lag: float) -> float:
    """Return the damping, in N·s/m, with which a hard surface is met without a slam.

    Args:
        lag: The whole time from a contact to the servos' response, in s.
    """
    return _APPROACH * HARD * lag


class TouchSpeedLimit(Limit):
    """A limit that slows the tip near a target, which may lie inside a hard surface.

    A servo gives way only after its lag, and until then the force grows with the speed alone. A
    motion whose speed was asked for, such as a line or a stream, is left as it is.

    Args:
        robot: The model of the arm.
        force: The spring's largest force, in N.
        dt: The control period, in s.
    """

    cause = Cause.NOTHING
    looks_ahead = False

    def __init__(self, robot: Robot, force: float, dt: float) -> None:
        self._robot, self._force, self._dt = robot, force, dt
        self._goal: Goal | None = None

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Bound the tip's speed towards the goal."""
        robot, goal = self._robot, intent.goal
        own.most[0] = math.inf
        if not (goal.free_pace and estimate.tracking):
            return
        if goal is not self._goal:
            self._goal = goal
            self._place = robot.tip_pose(goal.end.joints)[:3, 3]
        way = self._place - robot.tip_pose(estimate.q)[:3, 3]
        distance = float(np.linalg.norm(way))
        room = max(distance - _DEPTH * robot.survey.size, 0.0)
        excess = min(_RATE * room, math.sqrt(2 * _DECELERATION * room))
        own.rows[0] = way / (distance + 1e-12) @ robot.jacobian(estimate.q)[:3]
        lag = estimate.tracking.lag + self._dt + OWN_LAG
        own.most[0] = max(self._force / touch_damping(lag), _SLOWEST * robot.survey.size) + excess
