"""This module tracks the infinite-horizon LQR gain of a system that changes a little at a time."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.padded import padded
from arm_control.planning.ilqr.descent import new_policy
from arm_control.planning.ilqr.riccati import Knots, sweep_dense

# The recursion runs this many steps between tests for convergence.
_STEPS = 16
_TOLERANCE = 1e-3
_MOST_ROUNDS = 200


class Regulator:
    """A regulator solves the discrete Riccati equation by iterating from its last solution."""

    def __init__(self, nx: int, nu: int) -> None:
        self._f = padded(_STEPS * nx, nx + nu).reshape(_STEPS, nx, -1)
        self._gradient = np.zeros((_STEPS, nx + nu))
        self._hessian = np.zeros((_STEPS, nx + nu, nx + nu))
        self._bounds = np.tile([[-np.inf], [np.inf]], (_STEPS, 1, nu))
        self._Vx = np.zeros(nx)
        self._Vxx = padded(nx, nx)
        self._policy = new_policy(_STEPS, nx, nu)

    def gain(self, A: Array, B: Array, Q: Array, R: Array) -> Array:
        """Return K such that u = K x minimises the sum of x'Qx + u'Ru, where next x = A x + B u.

        Args:
            A: The state matrix, shape (nx, nx).
            B: The input matrix, shape (nx, nu).
            Q: The weight on the state, shape (nx, nx).
            R: The weight on the input, shape (nu, nu).

        Returns:
            K, shape (nu, nx). It is all NaN if the recursion fails, and the next call then starts
            afresh.
        """
        nx, nu = B.shape
        self._f[:, :, :nx] = A
        self._f[:, :, nx : nx + nu] = B
        self._hessian[:, :nx, :nx] = Q
        self._hessian[:, nx:, nx:] = R
        knots = Knots(self._f, self._gradient, self._hessian, self._bounds)
        for _ in range(_MOST_ROUNDS):
            before = self._Vxx.diagonal().copy()
            saving = sweep_dense(knots, 0.0, self._Vx, self._Vxx, self._policy)
            change = np.abs(before / self._Vxx.diagonal() - 1).max() if saving == 0 else np.nan
            if np.isnan(change):
                self._Vx[:] = 0.0
                self._Vxx[:] = 0.0
                return np.full((nu, nx), np.nan)
            if change < _TOLERANCE:
                break
        return self._policy.K[0, :, :nx].copy()
