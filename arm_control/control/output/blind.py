"""Stopping an arm on torque drives when no state comes."""

import numpy as np

from arm_control.control.approach import spare_effort
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.model.scales import LONGEST_DELAY

_SHARE = 0.5  # of the spare effort, since nothing would correct for a drive that saturates


def bearable_gap(period: float) -> float:
    """Return for how long the arm may go on with no new state before it is braked, s."""
    return max(LONGEST_DELAY / 2, 2.5 * period)


class BlindBrake:
    """Takes out the momentum that the arm was last known to have, by the model alone.

    It never speeds the arm up, and leaves friction to help. The law must not be run on predicted
    states instead: with no feedback, each error of its model would grow.
    """

    def __init__(self, bodies: Records, q: Array, dq: Array, limit: Array) -> None:
        self._model, self._dq, self._t = Dynamics(bodies), dq, 0.0
        self.q = q
        """Where the arm should be by now."""
        terms = self._model.update(q, dq)
        times = np.abs(terms.M @ dq) / (_SHARE * spare_effort(limit, terms.gravity))
        self._duration = float(np.nan_to_num(times).max(initial=LONGEST_DELAY))

    @property
    def finished(self) -> bool:
        """Whether the arm should be at rest."""
        return self._t >= self._duration

    def effort(self, elapsed: float, period: float) -> Array:
        """Return what to add to gravity for a ``period``, ``elapsed`` seconds after the last."""
        before, self._t = self._left(self._t), self._t + elapsed
        left, after = self._left(self._t), self._left(self._t + period)
        self.q = self.q + self._dq * (before**2 - left**2) * self._duration / 2
        terms = self._model.update(self.q, left * self._dq)
        return np.asarray(terms.M @ self._dq * (after - left) / period)

    def _left(self, t: float) -> float:
        return max(1 - t / self._duration, 0.0)
