"""LQR, relinearised at every step."""

import math

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.setpoint import Setpoint
from arm_control.maths.arrays import Array
from arm_control.maths.differences import jacobian
from arm_control.maths.discrete import zoh
from arm_control.model.derivatives import effort_derivatives
from arm_control.model.dynamics import Dynamics
from arm_control.planning.regulator import Regulator


class LQR(Controller):
    """Linearises about the present state, discretises, and applies the Riccati gain.

    Errors are weighed by inertia and efforts by its inverse, so one tuning fits any arm: without
    gravity or damping, the optimal gains would be exactly M kp and M kv.
    """

    def forget(self) -> None:
        """Solve the Riccati equation from scratch at the next step."""
        n, kp, kv = self.robot.n, self.gains.kp, self.gains.kv
        self._regulator, self._exact = Regulator(2 * n, n), Dynamics(self.robot.bodies)
        self._A, self._B, self._Q = (
            np.eye(2 * n, k=n),
            np.zeros((2 * n, n)),
            np.zeros((2 * n, 2 * n)),
        )
        self._weights = kp * kp, max(kv * kv - 2 * kp, 0.0)
        # At the loop's own frequency, damping resists as much as this inertia would.
        self._drag = np.diag(self.robot.bodies["damping"][:-1]) / math.sqrt(kp)

    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """The linear model's effort at the setpoint, plus optimal feedback."""
        n, terms = self.robot.n, self._exact.update(q, dq)
        ddq = setpoint.acceleration.copy()
        D = self._linearise(q, dq, ddq)
        if not np.abs(D).max() < 1e30:
            return np.full(n, np.nan)

        self._B[n:] = np.linalg.inv(terms.M)
        self._A[n:] = -self._B[n:] @ D
        inertia = terms.M + self._drag
        self._Q[:n, :n], self._Q[n:, n:] = self._weights[0] * inertia, self._weights[1] * inertia
        self.K = self._regulator.gain(
            *zoh(self._A, self._B, self.dt), self._Q, np.linalg.inv(inertia)
        )

        # A far setpoint is replaced by a near one on the way, where the linear model still holds.
        ahead = self.approach(q, setpoint.position) * self.gains.kv / self.gains.kp
        error = np.concatenate([ahead, setpoint.velocity - dq])
        return terms.M @ ddq + terms.bias + (D - self.K) @ error

    def _linearise(self, q: Array, dq: Array, ddq: Array) -> Array:
        """The derivative of inverse dynamics by the state."""
        if self.options.linearisation == "analytic":
            return effort_derivatives(self._exact, dq, ddq)
        n, probe = len(q), Dynamics(self.robot.bodies)

        def inverse_dynamics(x: Array) -> Array:
            probe.update(x[:n], x[n:])
            return probe.M @ ddq + probe.bias

        return jacobian(inverse_dynamics, np.concatenate([q, dq]))
