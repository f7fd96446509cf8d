"""This kernel is the operational space law of Khatib (1987), solved for joint accelerations.

    J ddq = ddx* + kp (x* - x) + kv (dx* - dx) - dJ dq,    u = M ddq + bias

Here x is the tip's pose, and a star marks the setpoint. Among the solutions, ddq is the nearest in
the metric of M to what the posture prefers, so the null space is dynamically consistent.

The SVD of the scaled Jacobian turns the task into constraints on joint motion, v' ddq = a / s, one
for each singular value s. As s falls below the margin its constraint fades smoothly into damped
joint motion towards the goal. Orientation is decomposed in what position leaves free.
"""

import math
from typing import NamedTuple

import numpy as np

from arm_control.control.approach import SPEED_SHARE, Gains, approach
from arm_control.control.laws.posture import limit_avoidance_error
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine, step_kernel
from arm_control.maths.linear import copy, factor, inner, orthogonalise_rows, remove_along, solve
from arm_control.maths.signatures import Matrices, Matrix, Vector
from arm_control.maths.vec3 import (
    ZERO,
    Vec,
    add,
    cross,
    dot,
    norm,
    scale,
    sub,
    vec,
)
from arm_control.model.dynamics import Terms, tip_drift
from arm_control.model.kinematics import jacobian_column, orientation_error, tip_of, tip_velocity

FAR = 2.0
"""At this many margins from a singularity, the singularity has no effect on the arm."""


class Shaping(NamedTuple):
    """These are the law's constants besides its `Gains`."""

    size: float
    margin: float
    drift: float  # 1 to cancel dJ dq, else 0
    null_damping: float
    posture_gain: float
    limit_avoidance: float
    undamps: bool  # Whether damping is cancelled at the wanted velocity, not the measured one.


class TaskSpace(NamedTuple):
    """This holds the directions that are controlled, the law's constants, and scratch arrays."""

    directions: Matrix  # rows: ``split`` of them for position, then those for orientation
    split: int
    ranks: tuple[int, int]  # how many of each the arm's structure can serve
    gains: Gains
    shaping: Shaping
    rows: Matrix  # scratch: (10, n + 1)
    work: Matrices  # scratch: (4, n, n)


@routine
def _task_acceleration(
    directions: Array, error: Vec, velocity: Vec, wanted: Array, max_speed: float, gains: Gains
) -> Vec:
    """Return the PD acceleration in the controlled directions, with a bounded speed of approach."""
    seen = ZERO
    for r in range(len(directions)):
        seen = add(seen, scale(dot(vec(directions[r]), error), vec(directions[r])))
    length = norm(seen)
    closing = scale(min(gains.kp / gains.kv, max_speed / (length + 1e-300)), seen)
    return add(vec(wanted[2]), scale(gains.kv, sub(add(vec(wanted[1]), closing), velocity)))


@inline
def _least_singular_value(A: Array, n: int) -> float:
    """Return a lower bound on the least singular value of three rows: 2 s1 s2 s3 / sum(s²)."""
    x = y = z = ZERO
    for j in range(n):
        c = A[0, j], A[1, j], A[2, j]
        x = add(x, scale(c[0], c))
        y = add(y, scale(c[1], c))
        z = add(z, scale(c[2], c))
    return 2.0 * math.sqrt(max(dot(x, cross(y, z)), 0.0)) / (x[0] + y[1] + z[2])


@routine
def _decompose(A: Array, rank: int, found: Array, margin: float) -> float:
    """Make a task's rows orthogonal to each other and to those ``found``, which take priority.

    A row is n coefficients and a right-hand side. Return the smallest singular value, or a lower
    bound where that is far from the margin: there any orthogonal rows serve, and save the SVD.
    """
    n = A.shape[1] - 1
    for r in range(len(A)):
        remove_along(found, n, A[r])
    bound = _least_singular_value(A, n) if rank == 3 else 0.0
    if bound > FAR * margin:
        for r in range(1, 3):
            for k in range(r):
                overlap = inner(A[r], A[k, :n]) / inner(A[k], A[k, :n])
                for j in range(n + 1):
                    A[r, j] -= overlap * A[k, j]
        return bound
    orthogonalise_rows(A, n)
    return math.sqrt(inner(A[rank - 1], A[rank - 1, :n])) if rank else math.inf


@routine
def _constrain(A: Array, margin: float, fallback: Array, found: Array, count: int) -> int:
    """Add decomposed rows to the ``count`` already ``found``. Return the new count."""
    n = len(fallback)
    for r in range(len(A)):
        value = math.sqrt(inner(A[r], A[r, :n]))
        if value > 1e-7:
            row = found[count]
            trust = min(1.0, (value / margin) ** 2)
            for j in range(n + 1):
                row[j] = A[r, j] / value
            row[n] = trust * row[n] + (1.0 - trust) * inner(row, fallback)
            count += 1
    return count


@inline
def _joint_space_fallback(
    terms: Terms, gains: Gains, q: Array, dq: Array, goal: Array, ddq: Array
) -> None:
    """Fill in the accelerations of joint PD to a solution of the target, in scaled coordinates."""
    approach(terms, gains, q, goal, ddq)
    for j in range(len(q)):
        ddq[j] = gains.kv * (ddq[j] - dq[j]) / terms.bodies[j].unit


@inline
def _preferred(body: Records, q: float, dq: float, posture: float, shaping: Shaping) -> float:
    """Return a joint's acceleration for damping, for posture, and for keeping from its limits."""
    error = posture - q
    if not body.prismatic and math.isinf(body.upper):
        error -= math.tau * np.rint(error / math.tau)
    push = shaping.limit_avoidance * limit_avoidance_error(body, q)
    return shaping.posture_gain * error + push - shaping.null_damping * dq


@routine
def _project(M: Array, rows: Array, ddq: Array, work: Array) -> None:
    """Change ``ddq`` to meet the constraints, as little as possible in the metric of M.

    That metric is what makes the null space dynamically consistent.
    """
    n, m = len(ddq), len(rows)
    L = work[0]
    response = work[1]
    A = work[2]
    force = work[3, 0, :m]
    factor(M, L)
    for r in range(m):
        copy(response[r, :n], rows[r])
        solve(L, response[r, :n])
        force[r] = rows[r, n] - inner(rows[r], ddq)
        for k in range(r + 1):
            A[r, k] = inner(rows[k], response[r, :n])
    factor(A[:m], L)
    solve(L, force)
    for r in range(m):
        for j in range(n):
            ddq[j] += force[r] * response[r, j]


@inline
def _scale_to_speed_limits(bodies: Records, dq: Array, kv: float, ddq: Array) -> None:
    """Scale the velocity that ``ddq`` tends to into the speed limits, keeping the path."""
    share = 1.0
    for j in range(len(dq)):
        share = min(share, SPEED_SHARE * bodies[j].speed / (abs(dq[j] + ddq[j] / kv) + 1e-300))
    for j in range(len(dq)):
        ddq[j] -= (1.0 - share) * (ddq[j] + kv * dq[j])


class TipSetpoint(NamedTuple):
    """What the tip is to do, and what the joints are to prefer."""

    motion: Matrix  # The tip's position, velocity and acceleration, as in a `Setpoint`.
    rotation: Matrix
    joints: Vector  # Joint positions that meet the target.
    posture: Vector  # The joint positions that spare joints prefer.


@step_kernel
def operational_effort(
    terms: Terms,
    task: TaskSpace,
    setpoint: TipSetpoint,
    q: Vector,
    dq: Vector,
    ddq: Vector,
    u: Vector,
) -> float:
    """Fill in the joint accelerations that the law asks for, and the efforts that give them.

    Args:
        terms: The dynamics at ``q`` and ``dq``.
        task: What is controlled.
        setpoint: What to follow.
        q: The joint positions, rad or m, shape (n,).
        dq: The joint velocities, rad/s or m/s, shape (n,).
        ddq: It is filled with the accelerations, rad/s² or m/s², shape (n,).
        u: It is filled with the efforts, N·m or N, shape (n,).

    Returns:
        The least singular value of the scaled Jacobian, or far from singularities a lower bound.
    """
    motion, rotation, goal, posture = setpoint
    bodies, frames, M, _, bias = terms
    directions, split, ranks, gains, shaping, scratch, work = task
    n = len(q)
    A = scratch[:3]
    found = scratch[3:9]
    fallback = scratch[9, :n]
    for j in range(n):
        fallback[j] = 0.0
    velocities = tip_velocity(frames, dq)
    drifts = tip_drift(bodies, frames, dq)
    tip = tip_of(frames)
    count = 0 * n  # For a literal zero, numba would compile `_constrain` twice.
    smallest = np.inf
    for level in range(2 if len(directions) > split else 1):
        rows = directions[split:] if level else directions[:split]
        weight = 1.0 if level else 1.0 / shaping.size
        speed = gains.max_angular_speed if level else gains.max_speed
        miss = (
            orientation_error(tip, motion, rotation)
            if level
            else sub(vec(motion[0]), vec(tip.origin))
        )
        a = _task_acceleration(rows, miss, velocities[level], motion[:, 3 * level :], speed, gains)
        for j in range(n):
            linear, angular = jacobian_column(frames[j], vec(tip.origin))
            column = scale(weight * bodies[j].unit, angular if level else linear)
            for r in range(len(rows)):
                A[r, j] = dot(vec(rows[r]), column)
        for r in range(len(rows)):
            A[r, n] = weight * dot(vec(rows[r]), sub(a, scale(shaping.drift, drifts[level])))
        value = _decompose(A[: len(rows)], ranks[level], found[:count], shaping.margin)
        if value < shaping.margin <= smallest:  # Away from singularities it would have no weight.
            _joint_space_fallback(terms, gains, q, dq, goal, fallback)
        count = _constrain(A[: ranks[level]], shaping.margin, fallback, found, count)
        smallest = min(smallest, value)

    trust = min(1.0, (smallest / shaping.margin) ** 2)
    for j in range(n):
        preferred = _preferred(bodies[j], q[j], dq[j], posture[j], shaping) / bodies[j].unit
        ddq[j] = trust * preferred + (1.0 - trust) * fallback[j]
    # Left to the mass metric alone, the heavy joints' wishes would drive a light wrist anywhere.
    remove_along(found[:count], n, ddq)
    for j in range(n):
        ddq[j] *= bodies[j].unit
        for r in range(count):
            found[r, j] /= bodies[j].unit
    _project(M, found[:count], ddq, work)
    _scale_to_speed_limits(bodies, dq, gains.kv, ddq)
    for j in range(n):
        u[j] = inner(M[j], ddq) + bias[j]
        if shaping.undamps:
            u[j] += bodies[j].damping * (ddq[j] / gains.kv)
    return smallest
