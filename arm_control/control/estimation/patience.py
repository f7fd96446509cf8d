"""When integral action must give up.

It assumes that what the model lacks is a steady load. Friction and rotors are not, and an integral
that goes on chasing them makes the arm hunt. A true load is learned in a few time constants, so
an arm that still lags after that has something else.
"""

import numpy as np

from arm_control.control.estimation.sensing import REST, Senses
from arm_control.maths.arrays import Array

_RISE = 0.6  # s
_LAG = 2e-3  # rad/s
_MOVING = 0.01  # rad/s
_DISTURBED = 0.004  # rad from where the arm came to rest


class Patience:
    """Times how long the joints have failed to keep up."""

    def __init__(self, gain: float, units: Array) -> None:
        self._limit, self._units = 0.8 + 8 / gain, units
        self._lag, self._wanted = np.zeros((2, len(units)))
        self._age = 0.0
        self.renew()

    def renew(self) -> None:
        """Start again, for a new target."""
        self._spent, self.lost = 0.0, False
        self._rested_at: Array | None = None

    @property
    def share(self) -> float:
        """Of the gain. It rises slowly, so that a loop which is late shows it first."""
        return min(self._age / _RISE, 1.0) ** 2

    def update(self, senses: Senses, q: Array, elapsed: float) -> None:
        """Spend patience while the arm lags. A resting arm that is moved gets it back."""
        joints, self._age = senses.joints, self._age + elapsed
        if not self.lost:
            gain, wanted = min(20 * elapsed, 1.0), joints["wanted"] / self._units
            self._lag += gain * (wanted - joints["smooth"] / self._units - self._lag)
            self._wanted += gain * (wanted - self._wanted)
            lags = np.abs(self._lag).max() > 0.3 * np.abs(self._wanted).max() + _LAG
            self._spent = max(self._spent + (elapsed if lags else -elapsed / 4), 0.0)
            self.lost = self._spent > self._limit
        elif self._rested_at is None:
            if senses.arm[REST] > 0.4 and not self.running_on(senses).any():
                self._rested_at = q
        else:
            self._rested_at = self._rested_at + min(elapsed * 10, 1.0) * (q - self._rested_at)
            if (np.abs(q - self._rested_at) > _DISTURBED * self._units + 2 * joints["step"]).any():
                self.renew()

    def running_on(self, senses: Senses) -> Array:
        """The direction in which each joint moves; zero if it hardly does."""
        joints = senses.joints
        quick, slow = (
            np.sign(joints[field])
            * (np.abs(joints[field]) > _MOVING * self._units + blur * joints["blur"])
            for field, blur in (("smooth", 2.0), ("trend", 0.3))
        )
        return np.where(quick != 0, quick, slow * (joints["blur"] > _MOVING * self._units))
