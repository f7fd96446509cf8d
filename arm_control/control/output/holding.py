"""The measured effort that holds an arm still, which the drives are left with at the end."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.scales import SIGMAS
from arm_control.planning.ik.search import ANGLE_TOLERANCE

# At the monitor's rate, this many samples arrive within the rest that precedes an exit.
_FEWEST = 4
# Beyond this many samples, or about a second, the oldest fade, since a load may have changed.
_MOST = 50


class HoldingEffort:
    """The mean of the efforts that were sent while the arm stayed in one place.

    Whatever the model lacks, that mean is the arm's weight, give or take the friction that then
    holds it.

    Args:
        units: Each joint's displacement that counts as one radian, shape (n,).
    """

    def __init__(self, units: Array) -> None:
        self._near = ANGLE_TOLERANCE * units
        self._place = self._mean = self._variance = np.zeros(len(units))
        self._count = 0

    def clear(self) -> None:
        """Drop the samples, since the arm has moved or is straining against something."""
        self._count = 0

    def add(self, q: Array, sent: Array, still: bool) -> None:
        """Sample the efforts ``sent`` at ``q``, beginning once the arm is ``still`` there."""
        if not self._count or not self._is_at(q):
            self._place = q
            self._count = 0
            if not still:
                return
        self._count = min(self._count + 1, _MOST)
        gain = 1 / self._count
        change = sent - self._mean
        self._mean = self._mean + gain * change
        self._variance = (1 - gain) * (self._variance + gain * change**2)

    def corrected(self, q: Array, modelled: Array) -> Array:
        """Return the model's holding efforts, or the mean where that differs significantly.

        Args:
            q: The joint positions, in rad or m, shape (n,).
            modelled: The model's holding efforts there, in N·m or N, shape (n,).
        """
        if self._count < _FEWEST or not self._is_at(q):
            return modelled
        doubt = SIGMAS * np.sqrt(self._variance / self._count)
        return np.where(np.abs(self._mean - modelled) > doubt, self._mean, modelled)

    def _is_at(self, q: Array) -> bool:
        return bool((np.abs(q - self._place) < self._near).all())
