"""These helpers give the cost of a reach at one state, and its Gauss-Newton expansion."""

from typing import NamedTuple

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine
from arm_control.maths.signatures import Matrix, Vector
from arm_control.maths.vec3 import ZERO, Vec, dot, mat, rotation_error, sub, vec
from arm_control.model.kinematics import jacobian_column, tip_of

_MARGIN = 0.005
"""The penalty starts this far inside a position limit, so that what it lets through is inside."""
_SPEED_SHARE = 0.95
_SPEED_PENALTY = 0.01  # s²: a speed counts as the distance it covers in a tenth of a second


class Weights(NamedTuple):
    """These are the factors on the squared errors. Running weights include dt."""

    position: float
    orientation: float
    joints: float
    velocity: float
    limits: float


class ReachGoal(NamedTuple):
    """These are the tip's pose in the root frame and the joint positions that are wanted."""

    position: Vector
    rotation: Matrix
    joints: Vector


@inline
def _excess(body: Records, q: float, dq: float) -> tuple[float, float]:
    """Return how far a joint's position and speed are into their penalties."""
    margin = _MARGIN * body.unit
    speed = _SPEED_SHARE * body.speed
    return (
        max(q - body.upper + margin, 0.0) + min(q - body.lower - margin, 0.0),
        max(dq - speed, 0.0) + min(dq + speed, 0.0),
    )


@routine
def _tip_errors(tip: Records, aim: ReachGoal, w: Weights) -> tuple[Vec, Vec]:
    """Return the errors of the tip's position, m, and orientation, rad, in root axes."""
    turn = rotation_error(mat(tip.rotation), mat(aim.rotation)) if w.orientation else ZERO
    return sub(vec(tip.origin), vec(aim.position)), turn


@inline
def state_cost(bodies: Records, frames: Records, x: Array, aim: ReachGoal, w: Weights) -> float:
    """Return the cost of the state x = (q, dq), whose frames have been placed."""
    n, cost = len(aim.joints), 0.0
    if w.position or w.orientation:
        miss, turn = _tip_errors(tip_of(frames), aim, w)
        cost += w.position * dot(miss, miss) + w.orientation * dot(turn, turn)
    for i in range(n):
        if w.joints or w.velocity:
            cost += w.joints * (x[i] - aim.joints[i]) ** 2 + w.velocity * x[n + i] ** 2
        if w.limits:
            beyond, too_fast = _excess(bodies[i], x[i], x[n + i])
            cost += w.limits * (beyond**2 + _SPEED_PENALTY * too_fast**2)
    return cost


@inline
def add_state_expansion(
    bodies: Records, frames: Records, x: Array, aim: ReachGoal, w: Weights, lx: Array, lxx: Array
) -> None:
    """Add the gradient and the Gauss-Newton Hessian of `state_cost`."""
    n = len(aim.joints)
    if w.position or w.orientation:
        miss, turn = _tip_errors(tip_of(frames), aim, w)
        tip = vec(tip_of(frames).origin)
        for i in range(n):
            linear, angular = jacobian_column(frames[i], tip)
            lx[i] += 2 * (w.position * dot(linear, miss) + w.orientation * dot(angular, turn))
            for j in range(n):
                other = jacobian_column(frames[j], tip)
                lxx[i, j] += 2 * w.position * dot(linear, other[0])
                lxx[i, j] += 2 * w.orientation * dot(angular, other[1])
    for i in range(n if w.joints or w.velocity else 0):
        lx[i] += 2 * w.joints * (x[i] - aim.joints[i])
        lxx[i, i] += 2 * w.joints
        lx[n + i] += 2 * w.velocity * x[n + i]
        lxx[n + i, n + i] += 2 * w.velocity
    for i in range(n if w.limits else 0):
        beyond, too_fast = _excess(bodies[i], x[i], x[n + i])
        if beyond or too_fast:
            lx[i] += 2 * w.limits * beyond
            lxx[i, i] += 2 * w.limits * (beyond != 0.0)
            lx[n + i] += 2 * w.limits * _SPEED_PENALTY * too_fast
            lxx[n + i, n + i] += 2 * w.limits * _SPEED_PENALTY * (too_fast != 0.0)
