"""This is the Riccati recursion of the backward pass, which LQR and both forms of iLQR share.

    k = -inverse(Quu) Qu,    K = -inverse(Quu) Qux

Bounds on the control are kept as by Tassa, Mansard and Todorov, "Control-Limited Differential
Dynamic Programming" (2014).
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, kernel
from arm_control.maths.linear import box_qp, copy, factor, inner, solve
from arm_control.maths.padded import (
    add_lower_product,
    add_transposed,
    padded,
    product,
    solve_columns,
)
from arm_control.maths.simd import vectors
from arm_control.planning.ilqr.descent import Policy


class Expansion(NamedTuple):
    """This holds the quadratic model of the cost at one knot, and scratch. Matrices are padded.

    `improve` turns Qx and Qxx into Vx and Vxx where they stand, ready for the knot before. Only
    the lower triangle of either matrix counts.
    """

    Vxx: Array  # The padded matrices come first, so that they stay aligned in `fixed_shapes`.
    Quu: Array
    Qux: Array
    row: Array
    Vx: Array
    Qu: Array
    lower: Array
    """Bounds on the change of u."""
    upper: Array
    L: Array
    work: Array


@register_jitable
def new_expansion(nx: int, nu: int) -> Expansion:
    """Return zeros for ``nx`` states and ``nu`` controls, in Python or in a kernel."""
    return Expansion(
        padded(nx, nx),
        padded(nu, nu),
        padded(nu, nx),
        padded(1, nx),
        np.zeros(nx),
        np.zeros(nu),
        np.zeros(nu),
        np.zeros(nu),
        np.zeros((nu, nu)),
        np.zeros((3, nu)),
    )


@inline
def _newton_step(Q: Expansion, k: Array) -> bool:
    """Do what `box_qp` does, but sooner. Return False if that fails, or a bound is in the way."""
    step = Q.work[0]
    factor(Q.Quu, Q.L)
    for i in range(len(step)):
        if not 0.0 < Q.L[i, i] < np.inf:
            return False
        step[i] = -Q.Qu[i]
    solve(Q.L, step)
    for i in range(len(step)):
        if not Q.lower[i] <= step[i] <= Q.upper[i]:
            return False
        k[i] = step[i]
    return True


@inline
def improve(Q: Expansion, damping: float, k: Array, K: Array) -> float:
    """Find the policy du = k + K dx and the value function. ``K`` is padded.

    Return the cost that a full step should save, or NaN if Quu is not positive definite.
    ``damping`` is Levenberg-Marquardt's lambda, relative to Quu's diagonal so that it has no unit.
    """
    nu = len(Q.Qu)
    added = Q.work[2]
    for i in range(nu):
        added[i] = damping * max(abs(Q.Quu[i, i]), 1e-9)
        Q.Quu[i, i] += added[i]
    free = _newton_step(Q, k)
    if not (free or box_qp(Q.Quu, Q.Qu, Q.lower, Q.upper, k, Q.L, Q.work)):
        return np.nan
    solve_columns(K, Q.L, Q.Qux, -1.0)

    saving = -0.5 * inner(Q.Qu, k)
    add_transposed(Q.Vx, Q.Qux, k, Q.row)
    if damping or not free:  # Otherwise the step leaves no gradient in u.
        left = Q.work[0]
        for i in range(nu):
            left[i] = Q.Qu[i] + inner(Q.Quu[i], k) - added[i] * k[i]
        saving -= 0.5 * inner(left, k)
        add_transposed(Q.Vx, K, left, Q.row)
    gains = vectors(K)
    Qux = vectors(Q.Qux)
    # As (Quu + lambda) K = -Qux, the full update of Vxx is Qxx + K'(Qux - lambda K).
    for i in range(nu if damping else 0):
        for j in range(Qux.shape[1]):
            Qux[i, j] -= added[i] * gains[i, j]
    add_lower_product(Q.Vxx, K, Q.Qux)
    return saving


class Knots(NamedTuple):
    """This holds any dynamics and cost, expanded at each knot in z = (x, u)."""

    f: Array  # dx'/dz, padded
    gradient: Array
    hessian: Array
    bounds: Array  # the lowest and highest change of u


@kernel(allocates=True)
def sweep_dense(knots: Knots, damping: float, Vx: Array, Vxx: Array, policy: Policy) -> float:
    """Do the backward pass. Return the cost that a full step should save, or NaN if it fails.

    Args:
        knots: The dynamics and the cost at each knot.
        damping: Levenberg-Marquardt's lambda, as for `improve`.
        Vx: The gradient of the final cost, shape (nx,). It becomes that of the value at the start.
        Vxx: The same for the Hessian, as a padded matrix.
        policy: It gets the feedforward ``k`` and the feedback ``K``.
    """
    f, gradient, hessian, bounds = knots
    k = policy.k
    K = policy.K
    nx, nu = len(Vx), k.shape[1]
    Q = new_expansion(nx, nu)
    Vf = padded(nx, nx + nu)
    Qzz = padded(nx + nu, nx + nu)
    Qz = np.zeros(nx + nu)
    saving = 0.0
    for t in range(len(k) - 1, -1, -1):
        product(Vf, Vxx, f[t])
        product(Qzz, f[t], Vf)
        for i in range(nx + nu):
            Qz[i] = gradient[t, i]
            for j in range(nx):
                Qz[i] += f[t, j, i] * Vx[j]
            for j in range(nx + nu):
                Qzz[i, j] += hessian[t, i, j]
        for i in range(nx):
            Q.Vx[i] = Qz[i]
            for j in range(nx):
                Q.Vxx[i, j] = Qzz[i, j]
        for i in range(nu):
            Q.Qu[i], Q.lower[i], Q.upper[i] = Qz[nx + i], bounds[t, 0, i], bounds[t, 1, i]
            for j in range(nx):
                Q.Qux[i, j] = Qzz[nx + i, j]
            for j in range(nu):
                Q.Quu[i, j] = Qzz[nx + i, nx + j]
        saving += improve(Q, damping, k[t], K[t])
        copy(Vx, Q.Vx)
        for i in range(nx):
            for j in range(i + 1):
                Vxx[i, j] = Vxx[j, i] = Q.Vxx[i, j]
    return saving
