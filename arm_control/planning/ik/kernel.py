"""One local solve of inverse kinematics: Levenberg-Marquardt within the joint limits."""

from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed, inline, kernel, routine
from arm_control.maths.linear import box_qp, copy, inner
from arm_control.maths.spatial import power, spatial
from arm_control.maths.vec3 import mat, rotation_error, sub, vec
from arm_control.model.kinematics import jacobian_column, place, tip_of


class Goal(NamedTuple):
    """A pose for the tip, and the weighted rows of its error that count."""

    position: Array
    rotation: Array
    rows: Array


@routine
def _residual(bodies: Records, q: Array, goal: Goal, frames: Records, e: Array) -> float:
    """Fill in the weighted pose error, and return its squared length."""
    position, rotation, rows = goal
    place(bodies, q, frames)
    tip = tip_of(frames)
    error = sub(vec(position), vec(tip.origin)), rotation_error(mat(rotation), mat(tip.rotation))
    for r in range(len(rows)):
        e[r] = power(spatial(rows[r]), error)
    return inner(e, e)


@inline
def _normal_equations(
    frames: Records, rows: Array, e: Array, Jt: Array, H: Array, g: Array
) -> None:
    n = len(g)
    for i in range(n):
        column = jacobian_column(frames[i], vec(tip_of(frames).origin))
        for r in range(len(rows)):
            Jt[i, r] = power(spatial(rows[r]), column)
        g[i] = -inner(Jt[i], e)
        for j in range(i + 1):
            H[i, j] = H[j, i] = inner(Jt[i], Jt[j])


@kernel(allocates=True)
def refine(
    bodies: Records, pose: Packed, iterations: int, frames: Records, q: Array, e: Array
) -> None:
    """Move ``q`` to shrink ``e = rows @ pose error``. The frames and ``e`` are left at ``q``."""
    n, goal = len(q), Goal(*pose)
    rows = goal.rows
    Jt, H, L = np.zeros((n, len(rows))), np.zeros((n, n)), np.zeros((n, n))
    vectors, work = np.zeros((5, n)), np.zeros((2, n))
    g, lower, upper, step, trial = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    cost, caution = _residual(bodies, q, goal, frames, e), 0.1
    for _ in range(iterations):
        if cost < 1e-18 or caution > 1e4:
            break
        _normal_equations(frames, rows, e, Jt, H, g)
        for i in range(n):
            unit = bodies[i].unit
            # The curvature that Gauss-Newton leaves out grows with the error, and so does this.
            H[i, i] += (caution * cost**0.5 + 1e-12) / (unit * unit)
            lower[i], upper[i] = bodies[i].lower - q[i], bodies[i].upper - q[i]
        box_qp(H, g, lower, upper, step, L, work)
        for i in range(n):
            trial[i] = min(max(q[i] + step[i], bodies[i].lower), bodies[i].upper)
        gain = cost - _residual(bodies, trial, goal, frames, e)
        if gain > 0.0:
            copy(q, trial)
            cost = inner(e, e)
            caution *= 0.5 if gain > -0.6 * inner(g, step) else 1.5
            if gain < 1e-11 * cost:
                break
        else:
            caution *= 4.0
            _residual(bodies, q, goal, frames, e)
