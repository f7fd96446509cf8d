"""Open-loop braking for an arm on torque drives, when no state arrives."""

import numpy as np

from arm_control.control.approach import spare_effort
from arm_control.maths.arrays import Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.model.scales import LONGEST_DELAY

# Braking uses this fraction of the spare effort, since nothing would correct for saturation.
_SHARE = 0.5


def bearable_gap(period: float) -> float:
    """Return how long, in s, an arm with this control period may go on with no state unbraked."""
    return max(LONGEST_DELAY / 2, 2.5 * period)


class BlindBrake:
    """A brake that removes the arm's last known momentum, by the model alone.

    The brake never speeds the arm up, and leaves friction to help. The law must not be run on
    predicted states instead: with no feedback, each error of its model would grow.

    Args:
        bodies: The model of the arm.
        q: The joint positions when braking begins, in rad or m, shape (n,).
        dq: The joint velocities then, in rad/s or m/s, shape (n,).
        limit: The effort limits, in N·m or N, shape (n,).
    """

    def __init__(self, bodies: Records, q: Array, dq: Array, limit: Array) -> None:
        self._model = Dynamics(bodies)
        self._dq = dq = np.where(limit > 0, dq, 0.0)  # A passive joint cannot be braked.
        limit = np.where(limit > 0, limit, np.inf)
        self._t = 0.0
        self.q = q
        """The joint positions that the arm should have by now."""
        terms = self._model.update(q, dq)
        times = np.abs(terms.M @ dq) / (_SHARE * spare_effort(limit, terms.gravity))
        self._duration = float(np.nan_to_num(times).max(initial=LONGEST_DELAY))

    @property
    def finished(self) -> bool:
        """Whether the arm should be at rest."""
        return self._t >= self._duration

    def effort(self, elapsed: float, period: float) -> Array:
        """Return the braking efforts to add to gravity compensation, in N·m or N, shape (n,).

        Args:
            elapsed: The time since the last call, in s.
            period: The time for which the efforts will be applied, in s.
        """
        before = self._left(self._t)
        self._t += elapsed
        left, after = self._left(self._t), self._left(self._t + period)
        self.q = self.q + self._dq * (before**2 - left**2) * self._duration / 2
        terms = self._model.update(self.q, left * self._dq)
        return np.asarray(terms.M @ self._dq * (after - left) / period)

    def _left(self, t: float) -> float:
        """Return the fraction of the first velocity that is left after ``t`` s of braking."""
        return max(1 - t / self._duration, 0.0)
