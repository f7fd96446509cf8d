"""Drives that close their own loop, as the simulator has them."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.settings.vocabulary import MIT, POSITION

_FREQUENCY = 60.0  # rad/s, critically damped: positions are then followed 33 ms late, as on a UR
_MIT_FREQUENCY = 25.0  # rad/s: such drives are run soft
_WIND_UP = 0.03  # rad of velocity error that a drive adds up, beyond the lag that its speed needs


class Servos:
    """A PD loop at the plant's own step. Drives that ``sag`` know nothing of gravity."""

    def __init__(self, h: float, interface: str, sag: bool, units: Array) -> None:
        self._h, self._interface, self._sags, self._most = h, interface, sag, _WIND_UP * units
        self.reset()

    def reset(self) -> None:
        """Forget the sum of the velocities."""
        self._aim: Array | None = None

    def effort(self, model: Dynamics, command: Array, q: Array, dq: Array) -> Array:
        """Return what the drives exert for a command."""
        terms, w = model.update(q, dq), _FREQUENCY
        support = terms.bias - self._sags * terms.gravity
        if self._interface == MIT:
            (aim, speed, support), w = command, _MIT_FREQUENCY
        elif self._interface == POSITION:
            aim, speed = command, 0 * dq
        else:
            if self._aim is None:  # It has been holding the arm up.
                self._aim = q + np.linalg.solve(terms.M, terms.bias - support) / w**2
            lag = 2 * command / w  # At a steady speed, the spring then balances the damper.
            least, most = np.minimum(lag, 0.0) - self._most, np.maximum(lag, 0.0) + self._most
            self._aim = q + np.clip(self._aim + self._h * command - q, least, most)
            aim, speed = self._aim, 0 * dq
        return np.asarray(terms.M @ (w * w * (aim - q) + 2 * w * (speed - dq)) + support)
