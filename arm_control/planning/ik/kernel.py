"""This kernel solves inverse kinematics locally, by Levenberg-Marquardt within the joint limits."""

from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed, inline, kernel, routine
from arm_control.maths.linear import box_qp, copy, inner
from arm_control.maths.spatial import power, spatial
from arm_control.maths.vec3 import mat, rotation_error, sub, vec
from arm_control.model.kinematics import jacobian_column, place, set_columns


class Goal(NamedTuple):
    """This is a pose in the root frame for each of g tips, and the rows that weigh their errors.

    The poses are stacked, in shapes (3g,) and (3g, 3), and each row has six numbers for each tip.
    The tips are the last g records of the bodies.
    """

    position: Array
    rotation: Array
    rows: Array


@routine
def _residual(bodies: Records, q: Array, goal: Goal, frames: Records, e: Array) -> float:
    """Fill in the weighted pose error, and return its squared length."""
    position, rotation, rows = goal
    place(bodies, q, frames)
    tips = len(position) // 3
    for r in range(len(rows)):
        e[r] = 0.0
    for t in range(tips):
        tip = frames[len(frames) - tips + t]
        miss = sub(vec(position[3 * t :]), vec(tip.origin))
        turn = rotation_error(mat(rotation[3 * t :]), mat(tip.rotation))
        for r in range(len(rows)):
            e[r] += power(spatial(rows[r, 6 * t :]), (miss, turn))
    return inner(e, e)


@inline
def _normal_equations(
    bodies: Records, frames: Records, rows: Array, e: Array, Jt: Array, H: Array, g: Array
) -> None:
    """Fill in the weighted Jacobian's transpose ``Jt``, H = J'J and g = -J'e."""
    n = len(g)
    tips = rows.shape[1] // 6
    for t in range(tips):
        tip = len(frames) - tips + t
        set_columns(bodies, frames, bodies[tip].parent, n)
        for i in range(n):
            column = jacobian_column(frames[i], vec(frames[tip].origin))
            for r in range(len(rows)):
                earlier = Jt[i, r] if t else 0.0
                Jt[i, r] = earlier + power(spatial(rows[r, 6 * t :]), column)
    for i in range(n):
        g[i] = -inner(Jt[i], e)
        for j in range(i + 1):
            H[i, j] = H[j, i] = inner(Jt[i], Jt[j])


@kernel(allocates=True)
def refine(
    bodies: Records, pose: Packed, iterations: int, frames: Records, q: Array, e: Array
) -> None:
    """Move joint positions so as to shrink the weighted error of the tips' poses.

    Args:
        bodies: The model.
        pose: The `Goal`. Its k rows weigh the errors in position, m, and rotation, rad.
        iterations: The most steps to take.
        frames: The workspace, which is left at the result.
        q: The first guess, rad or m, shape (n,). It is replaced by the result.
        e: It is filled with the weighted error at the result, shape (k,).
    """
    n, goal = len(q), Goal(*pose)
    rows = goal.rows
    Jt = np.zeros((n, len(rows)))
    H = np.zeros((n, n))
    L = np.zeros((n, n))
    vectors = np.zeros((5, n))
    work = np.zeros((2, n))
    g = vectors[0]
    lower = vectors[1]
    upper = vectors[2]
    step = vectors[3]
    trial = vectors[4]
    cost = _residual(bodies, q, goal, frames, e)
    caution = 0.1
    for _ in range(iterations):
        if cost < 1e-18 or caution > 1e4:
            break
        _normal_equations(bodies, frames, rows, e, Jt, H, g)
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
