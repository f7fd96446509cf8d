"""This module simulates drives that close their own loop: position, velocity and MIT drives."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.settings.vocabulary import MIT, POSITION

# The loop's natural frequency, in rad/s. Critically damped, it follows positions 33 ms late, as a
# UR arm does.
_FREQUENCY = 60.0
_MIT_FREQUENCY = 25.0  # The natural frequency of MIT drives, in rad/s, as they are run soft.
# The most velocity error that a drive integrates, in rad, beyond the lag that its speed needs.
_WIND_UP = 0.03


class Servos:
    """The drives' own critically damped PD loop, which runs at every step of the physics.

    The effort is ``M (w² (q_set - q) + 2 w (dq_set - dq))`` plus a feedforward effort, where ``w``
    is the natural frequency. A velocity drive integrates its commands to get ``q_set``.

    Args:
        h: The time step of the physics, in s.
        interface: What the drives take: ``position``, ``velocity`` or ``mit``.
        sag: Whether the drives know nothing of gravity, so that the arm sags under it.
        units: The travel of each joint that counts as one radian, shape (n,).
    """

    def __init__(self, h: float, interface: str, sag: bool, units: Array) -> None:
        self._h = h
        self._interface = interface
        self._sags = sag
        self._wind_up_limit = _WIND_UP * units
        self.reset()

    def reset(self) -> None:
        """Forget the integral of the velocity commands."""
        self._integral: Array | None = None

    def effort(self, model: Dynamics, command: Array, q: Array, dq: Array) -> Array:
        """Compute the drives' efforts for one step of the physics.

        Args:
            model: The dynamics of the true arm.
            command: Joint positions or velocities, shape (n,). For MIT drives, it has rows of
                positions, velocities and efforts, shape (3, n).
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,).

        Returns:
            The efforts before any limit, in N·m or N, shape (n,).
        """
        terms = model.update(q, dq)
        w = _FREQUENCY
        feedforward = terms.bias - terms.gravity if self._sags else terms.bias
        if self._interface == MIT:
            setpoint, speed, feedforward = command
            w = _MIT_FREQUENCY
        elif self._interface == POSITION:
            setpoint = command
            speed = 0 * dq
        else:
            if self._integral is None:  # The drives start out already holding the arm up.
                self._integral = q + np.linalg.solve(terms.M, terms.bias - feedforward) / w**2
            lag = 2 * command / w  # At a steady speed, the spring then balances the damper.
            least = np.minimum(lag, 0.0) - self._wind_up_limit
            most = np.maximum(lag, 0.0) + self._wind_up_limit
            self._integral = q + np.clip(self._integral + self._h * command - q, least, most)
            setpoint = self._integral
            speed = 0 * dq
        return np.asarray(terms.M @ (w * w * (setpoint - q) + 2 * w * (speed - dq)) + feedforward)
