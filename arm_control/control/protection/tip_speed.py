"""A ``max_speed`` that was given, which holds under every law."""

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


class TipSpeedLimit(Limit):
    """Bounds the tip's speed, m/s, by slowing all joints alike, which keeps the path.

    A row along M v is met most cheaply by scaling v. There is one for the velocity that the law
    intends, and one for the actual velocity, which another limit may have turned aside.
    """

    size, cause = 2, Cause.NOTHING

    def __init__(self, speed: float) -> None:
        self._speed = SHARE * speed

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Fill in both rows, and allow for the acceleration that the model does not foresee."""
        terms, joints = estimate.dynamics.terms, estimate.joints
        for k, velocity in enumerate((intent.velocity, estimate.dq)):
            drift = _along(terms, joints, estimate.dq, velocity, own.rows[k])
            own.most[k], own.drift[k] = self._speed, min(drift, own.braking_rate * self._speed)


@step_kernel
def _along(terms: Terms, joints: Joints, dq: Vector, v: Vector, row: Vector) -> float:
    bodies, frames, M = terms.bodies, terms.frames, terms.M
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
