"""This limit bounds the joints' positions."""

import math

import numpy as np

from arm_control.control.approach import stopping_speed
from arm_control.control.estimation.sensing import position_noise
from arm_control.control.protection.limit import CREEP, Intent, Limit
from arm_control.control.records import Cause, Constraints, Estimate
from arm_control.maths.arrays import Records
from arm_control.maths.jit import inline, step_kernel
from arm_control.maths.signatures import Matrix, Vector
from arm_control.model.dynamics import Terms
from arm_control.model.measured import Joints
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import POSITION_TOLERANCE

# A joint rests this far inside a limit, rad, which is well within what counts as reached.
_MARGIN = POSITION_TOLERANCE / 5


class PositionLimit(Limit):
    """This slows each joint before its limits. One that starts past a limit may only move back."""

    cause = Cause.JOINT_LIMIT
    looks_ahead = False

    def __init__(self, robot: Robot) -> None:
        self.size = 2 * robot.n
        self._names = robot.joint_names
        self._beyond = np.full(robot.n, np.inf)

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Fill in a row for each upper limit, then one for each lower."""
        terms = estimate.dynamics.terms
        joints = estimate.joints
        rate = own.braking_rate
        _bound(terms, joints, estimate.q, rate, self._beyond, own.rows, own.most, own.drift)

    def explain(self, row: int) -> str:
        """Return a sentence that names the joint whose limit a row is for."""
        name = self._names[row % len(self._names)]
        return f"joint {name!r} is at its limit; try another target, or a joint target first"

    def restart(self) -> None:
        """Accept wherever the joints are next found."""
        self._beyond[:] = np.inf


@inline
def _allowed_speed(body: Records, M: float, load: float, distance: float, rate: float) -> float:
    """Return the highest speed towards a limit. Past the limit it is negative, which leads back."""
    distance -= _MARGIN * body.unit
    speed = min(CREEP * rate * distance, stopping_speed(body, M, load, distance / 2))
    return max(speed, -min(body.unit, 0.5 * body.speed))


@step_kernel
def _bound(
    terms: Terms,
    joints: Joints,
    q: Vector,
    rate: float,
    beyond: Vector,
    rows: Matrix,
    most: Vector,
    drift: Vector,
) -> None:
    """Fill in the rows, ``most`` and ``drift`` of the constraints at the positions ``q``.

    ``beyond`` is how far past a limit each joint was found, signed. It can only shrink.
    """
    n = len(q)
    for i in range(n):
        body = terms.bodies[i]
        M = terms.M[i, i]
        # The other joints' motion may fling this one, and so use up its drive as a weight would.
        weight, bias = abs(terms.gravity[i]), terms.bias[i]
        excess = max(q[i] - body.upper, 0.0) + min(q[i] - body.lower, 0.0)
        room = excess + math.copysign(
            POSITION_TOLERANCE * body.unit + 2.0 * position_noise(joints[i]), excess
        )
        if abs(room) < abs(beyond[i]) or not excess:
            beyond[i] = room if excess else 0.0
        above = body.upper + max(beyond[i], 0.0)
        below = body.lower + min(beyond[i], 0.0)
        rows[i, i], rows[n + i, i] = 1.0, -1.0
        most[i] = _allowed_speed(body, M, max(weight, -bias), above - q[i], rate)
        most[n + i] = _allowed_speed(body, M, max(weight, bias), q[i] - below, rate)
        for k in (i, n + i):  # As for the speed limit, a push from outside is allowed for.
            drift[k] = min(max(rows[k, i] * joints[i].surplus, 0.0), rate * max(most[k], 0.0))
