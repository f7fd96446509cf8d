"""This kernel is the impedance law of Hogan (1985), with a posture in the null space.

    u = J' (K (x* - x) + D (dx* - dx) + Lambda (ddx* - dJ dq)) + bias

Here x is the tip's pose, a star marks the setpoint, and Lambda is the tip's inertia. With K = W'W,
the eigenvectors of W J inverse(M) J' W' are the spring's modes, and its eigenvalues their squared
frequencies. D damps each mode alike. Nothing is inverted, so a singularity is only a slow mode.
"""

import math
from typing import NamedTuple

import numpy as np

from arm_control.control.laws.posture import limit_avoidance_error
from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed, inline, kernel, routine
from arm_control.maths.linear import copy, factor, inner, orthogonalise_rows, remove_along, solve
from arm_control.maths.spatial import Spatial, plus, power, spatial, times
from arm_control.maths.vec3 import (
    Vec,
    dot,
    norm,
    scale,
    sub,
    vec,
)
from arm_control.model.dynamics import Terms, tip_drift
from arm_control.model.kinematics import jacobian_column, orientation_error, tip_of, tip_velocity

_SLOWEST = 1.0  # rad/s: a mode that is slower is left to the null space


class ImpedanceParameters(NamedTuple):
    """These are the constants of a spring at the tip."""

    W: Array  # rows of six
    stiffness: Array
    along: Vec  # the direction in which it only damps
    damping_ratio: float
    fastest: float  # rad/s that the loop can bear
    most: tuple[float, float, float]  # force, torque and stretch


class Wanted(NamedTuple):
    """This holds the tip's setpoint, and what the joints prefer where they are free."""

    motion: Array
    rotation: Array
    null: Array  # an acceleration
    posture: Array  # and another, towards a posture
    limit_avoidance: float


@inline
def _bounded(error: Vec, stiffness: Vec, most: float, longest: float) -> Vec:
    """Shorten a stretch to at most ``longest``, and until it pulls with at most ``most``."""
    pull = norm((stiffness[0] * error[0], stiffness[1] * error[1], stiffness[2] * error[2]))
    return scale(min(1.0, most / (pull + 1e-300), longest / (norm(error) + 1e-300)), error)


@inline
def _stretch(
    terms: Terms, parameters: ImpedanceParameters, motion: Array, rotation: Array
) -> Spatial:
    """Return the spring's linear stretch, m, and angular stretch, rad, within their bounds."""
    tip = tip_of(terms.frames)
    gap = sub(vec(motion[0]), vec(tip.origin))
    gap = sub(gap, scale(dot(gap, parameters.along), parameters.along))
    return (
        _bounded(gap, vec(parameters.stiffness), parameters.most[0], parameters.most[2]),
        _bounded(
            orientation_error(tip, motion, rotation),
            vec(parameters.stiffness[3:]),
            parameters.most[1],
            0.5,
        ),
    )


@routine
def _project_to_null_space(G: Array, basis: Array, ddq: Array) -> None:
    """Take from ``ddq`` what stretches the spring. The mass metric would ignore a light wrist."""
    count, n = 0, len(ddq)
    for r in range(len(G)):
        copy(basis[count], G[r])
        remove_along(basis[:count], n, basis[count])
        length = math.sqrt(inner(basis[count], basis[count]))
        if length > 1e-6 * (1.0 + math.sqrt(inner(G[r], G[r]))):
            for j in range(n):
                basis[count, j] /= length
            count += 1
    remove_along(basis[:count], n, ddq)


@routine
def _soften(A: Array, first: int, fastest: float, modes: Array, pull: Array) -> None:
    """Weaken three rows of ``pull`` in each of their own modes that is too fast for the loop.

    In the whole spring's modes, a force would bring a torque with it, which turns a light wrist.
    """
    for r in range(3):
        for k in range(3):
            modes[r, k] = A[first + r, first + k]
    orthogonalise_rows(modes, len(modes))
    given = (pull[first], pull[first + 1], pull[first + 2])
    for k in range(3):
        square = math.sqrt(inner(modes[k], modes[k]))
        if square > fastest**2:
            excess = (1.0 - fastest**2 / square) * dot(vec(modes[k]), given)
            for r in range(3):
                pull[first + r] -= excess * modes[k, r] / square**2


@kernel(allocates=True, holds_gil=True)
def spring_effort(
    packed: Packed,
    constants: Packed,
    wanted: Packed,
    q: Array,
    dq: Array,
    u: Array,
) -> None:
    """Fill in the efforts of the impedance law.

    Args:
        packed: The `Terms` of the dynamics at ``q`` and ``dq``.
        constants: The `ImpedanceParameters`.
        wanted: The `Wanted` motion. Its ``null`` and ``posture`` are overwritten.
        q: The joint positions, rad or m, shape (n,).
        dq: The joint velocities, rad/s or m/s, shape (n,).
        u: It is filled with the efforts, N·m or N, shape (n,).
    """
    terms = Terms(*packed)
    parameters = ImpedanceParameters(*constants)
    n = len(dq)
    motion, rotation, null, posture, limit_avoidance = Wanted(*wanted)
    rows = len(parameters.W)
    frames = terms.frames
    G = np.empty((rows, n))
    L = np.empty((n, n))
    A = np.empty((rows, rows))
    work = np.empty(n)
    for j in range(n):
        column = jacobian_column(frames[j], vec(tip_of(frames).origin))
        posture[j] += limit_avoidance * limit_avoidance_error(terms.bodies[j], q[j])
        for r in range(rows):
            G[r, j] = power(spatial(parameters.W[r]), column)
    _project_to_null_space(G, np.empty((rows, n)), posture)
    for j in range(n):
        null[j] += posture[j]
    for j in range(n):
        u[j] = terms.bias[j] + inner(terms.M[j], null)
    factor(terms.M, L)
    for r in range(rows):
        copy(work, G[r])
        solve(L, work)
        for k in range(rows):
            A[r, k] = inner(G[k], work)
    stretch = _stretch(terms, parameters, motion, rotation)
    pull = np.empty(rows)
    for r in range(rows):
        pull[r] = power(spatial(parameters.W[r]), stretch)
    for first in (0, 3):
        _soften(A, first, parameters.fastest, np.empty((3, 3)), pull)
    orthogonalise_rows(A, rows)

    lag = plus(spatial(motion[1]), times(-1.0, tip_velocity(frames, dq)))
    ahead = plus(spatial(motion[2]), times(-1.0, tip_drift(terms.bodies, frames, dq)))
    for k in range(rows):
        square = math.sqrt(inner(A[k], A[k]))
        if not square > 1e-9 * (1.0 + math.sqrt(inner(A[0], A[0]))):
            continue
        borne = min(1.0, parameters.fastest**2 / square)
        damping = 2.0 * parameters.damping_ratio * math.sqrt(borne / max(square, _SLOWEST**2))
        damping = min(damping, 2.0 * parameters.fastest / square)
        inertia = square / (square**2 + _SLOWEST**4)
        force = 0.0
        for r in range(rows):
            w = spatial(parameters.W[r])
            drawn = pull[r] + damping * power(w, lag)
            force += A[k, r] / square * (drawn + inertia * (power(w, ahead) - inner(G[r], null)))
        for r in range(rows):
            for j in range(n):
                u[j] += force * A[k, r] / square * G[r, j]
