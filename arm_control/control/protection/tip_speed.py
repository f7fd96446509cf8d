"""This limit holds the tip to a ``max_speed`` that was given, under every law."""

import math

from arm_control.control.protection.limit import Intent, Limit
from arm_control.control.protection.speed import SHARE
from arm_control.control.records import Cause, Constraints, Estimate
from arm_control.maths.jit import step_kernel
from arm_control.maths.linear import inner
from arm_control.maths.signatures import Vector
from arm_control.maths.vec3 import dot, norm, scale
from arm_control.model.dynamics import Terms, tip_drift
from arm_control.model.kinematics import tip_velocity
from arm_control.model.measured import Joints
from arm_control.model.robot import Robot


class TipSpeedLimit(Limit):
    """This bounds the tip's speed, m/s, by slowing all joints alike, which keeps the path.

    A row along M v is met most cheaply by scaling v. There is one for the velocity that the law
    intends, and one for the actual velocity, which another limit may have turned aside.
    """

    size, cause = 2, Cause.NOTHING

    def __init__(self, speed: float) -> None:
        self._speed = SHARE * speed

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Fill in both rows, and allow for the acceleration that the model does not foresee."""
        terms = estimate.dynamics.terms
        joints = estimate.joints
        for k, velocity in enumerate((intent.velocity, estimate.dq)):
            drift = _tip_speed_row(terms, joints, estimate.dq, velocity, own.rows[k])
            own.most[k], own.drift[k] = self._speed, min(drift, own.braking_rate * self._speed)


class SwerveLimit(Limit):
    """This bounds the tip's speed, m/s, while another limit drives the arm off its law's course.

    Its row is the true gradient of that speed, so it need not wait for an excess to show.
    """

    cause, looks_ahead = Cause.NOTHING, False

    def __init__(self, robot: Robot, speed: float) -> None:
        self._robot = robot
        self._speed = SHARE * speed

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Fill in the row along the tip's present velocity."""
        dq = estimate.dq
        drift = _tip_speed_row(estimate.dynamics.terms, estimate.joints, dq, dq, own.rows[0])
        J = self._robot.jacobian(estimate.q)[:3]
        velocity = J @ dq
        own.rows[0] = velocity @ J / (math.hypot(*velocity) + 1e-12)
        own.most[0], own.drift[0] = self._speed, min(drift, own.braking_rate * self._speed)


@step_kernel
def _tip_speed_row(terms: Terms, joints: Joints, dq: Vector, v: Vector, row: Vector) -> float:
    """Fill in a row along M v for which ``row @ v`` is the tip's speed. Return its drift, m/s²."""
    bodies = terms.bodies
    frames = terms.frames
    M = terms.M
    velocity = tip_velocity(frames, v)[0]
    direction = scale(1.0 / (norm(velocity) + 1e-12), velocity)
    for j in range(len(dq)):
        row[j] = joints[j].surplus
    unforeseen = dot(direction, tip_velocity(frames, row)[0])
    for j in range(len(dq)):
        row[j] = inner(M[j], v)
    weight = norm(velocity) / (inner(row, v) + 1e-12)
    for j in range(len(dq)):
        row[j] *= weight
    return dot(direction, tip_drift(bodies, frames, dq)[0]) + max(unforeseen, 0.0)
