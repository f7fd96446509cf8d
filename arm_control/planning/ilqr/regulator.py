"""The infinite-horizon LQR gain of a system that changes a little at a time."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.padded import padded
from arm_control.planning.ilqr.descent import new_policy
from arm_control.planning.ilqr.riccati import Knots, sweep_dense

_STEPS = 16  # of the recursion between tests for convergence
_TOLERANCE = 1e-3
_MOST_ROUNDS = 200


class Regulator:
    """Solves the discrete Riccati equation by running the recursion on from its last solution."""

    def __init__(self, nx: int, nu: int) -> None:
        self._f = padded(_STEPS * nx, nx + nu).reshape(_STEPS, nx, -1)
        self._gradient = np.zeros((_STEPS, nx + nu))
        self._hessian = np.zeros((_STEPS, nx + nu, nx + nu))
        self._bounds = np.tile([[-np.inf], [np.inf]], (_STEPS, 1, nu))
        self._Vx, self._Vxx, self._policy = np.zeros(nx), padded(nx, nx), new_policy(_STEPS, nx, nu)

    def gain(self, A: Array, B: Array, Q: Array, R: Array) -> Array:
        """K, such that u = K x minimises the sum of x'Qx + u'Ru for x' = A x + B u."""
        nx, nu = B.shape
        self._f[:, :, :nx], self._f[:, :, nx : nx + nu] = A, B
        self._hessian[:, :nx, :nx], self._hessian[:, nx:, nx:] = Q, R
        knots = Knots(self._f, self._gradient, self._hessian, self._bounds)
        for _ in range(_MOST_ROUNDS):
            before = self._Vxx.diagonal().copy()
            saving = sweep_dense(knots, 0.0, self._Vx, self._Vxx, self._policy)
            change = np.abs(before / self._Vxx.diagonal() - 1).max() if saving == 0 else np.nan
            if np.isnan(change):
                self._Vx[:], self._Vxx[:] = 0.0, 0.0
                return np.full((nu, nx), np.nan)
            if change < _TOLERANCE:
                break
        return self._policy.K[0, :, :nx].copy()
