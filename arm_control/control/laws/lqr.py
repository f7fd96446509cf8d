"""The linear quadratic regulator (LQR), linearised again as the arm moves."""

import math

import numpy as np

from arm_control.control.controller import Controller
from arm_control.control.laws.policy import PolicyFollower
from arm_control.control.records import Setpoint
from arm_control.maths.arrays import Array
from arm_control.maths.differences import jacobian
from arm_control.maths.discrete import zoh
from arm_control.model.derivatives import effort_derivatives
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.planning.ilqr.regulator import Regulator

# The time between linearisations, in s, in which the fastest joint turns by a few degrees.
_PERIOD = 0.01


class LQR(Controller):
    """A law that linearises about the present state, discretises, and applies the Riccati gain.

        u = M ddq* + bias + (D - K) e

    Here e is the setpoint less the state, D is the derivative of inverse dynamics by the state, and
    K is the Riccati gain. Errors are weighted by inertia and efforts by its inverse, so one tuning
    fits any arm: without gravity or damping, the optimal gains would be exactly M kp and M kv.

    A `Plan` is tracked by its own gains instead, as is the swing of an arm with passive joints.
    """

    swings = True

    def forget(self) -> None:
        """Solve the Riccati equation from scratch at the next step."""
        n = self.robot.n
        self._regulator = Regulator(2 * n, n)
        self._exact = Dynamics(self.estimator.bodies)
        self._policy = PolicyFollower(self.estimator.bodies, self.dt)
        self._A = np.eye(2 * n, k=n)
        self._B = np.zeros((2 * n, n))
        self._Q = np.zeros((2 * n, 2 * n))
        self.retune()

    def retune(self) -> None:
        """Derive the weights from the gains."""
        kp, kv = self.gains.kp, self.gains.kv
        self._due = -math.inf  # The time of the next linearisation, in s.
        self._weights = kp * kp, max(kv * kv - 2 * kp, 0.0)
        # At the loop's own frequency, damping resists as much as this inertia would.
        self._drag = np.diag(of_joints(self.robot.bodies, "damping")) / math.sqrt(kp)

    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Return the linear model's effort at the setpoint, plus optimal feedback."""
        if self._policy.takes(setpoint):
            return self._policy.effort(q, dq, setpoint, self.estimator.loop)
        terms = self._exact.update(q, dq)
        ddq = setpoint.acceleration.copy()
        if t >= self._due:
            self._D = self._linearise(q, dq, ddq)
            if not np.abs(self._D).max() < 1e30:
                return np.full(len(q), np.nan)
            self.K = self._gain(terms.M, self._D)
            self._due = t + _PERIOD - self.dt / 2
        # A far setpoint is replaced by a near one on the way, where the linear model still holds.
        ahead = self.approach(q, setpoint.position) * self.gains.kv / self.gains.kp
        error = np.concatenate([ahead, setpoint.velocity - dq])
        return terms.M @ ddq + terms.bias + (self._D - self.K) @ error

    def _gain(self, M: Array, D: Array) -> Array:
        """Return the discrete LQR gain, shape (n, 2n), for the linearisation ``D``."""
        n = len(M)
        inertia = M + self._drag
        self._B[n:] = np.linalg.inv(M)
        self._A[n:] = -self._B[n:] @ D
        self._Q[:n, :n] = self._weights[0] * inertia
        self._Q[n:, n:] = self._weights[1] * inertia
        Ad, Bd = zoh(self._A, self._B, self.dt)
        return self._regulator.gain(Ad, Bd, self._Q, np.linalg.inv(inertia).astype(float))

    def _linearise(self, q: Array, dq: Array, ddq: Array) -> Array:
        """Return the derivative of inverse dynamics by the state (q, dq), shape (n, 2n)."""
        if self.options.linearisation == "analytic":
            return effort_derivatives(self._exact, dq, ddq)
        n = len(q)
        probe = Dynamics(self.estimator.bodies)

        def inverse_dynamics(x: Array) -> Array:
            probe.update(x[:n], x[n:])
            return probe.M @ ddq + probe.bias

        return jacobian(inverse_dynamics, np.concatenate([q, dq]))
