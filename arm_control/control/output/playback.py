"""The model of drives that play trajectories, such as those behind a trajectory controller.

Each command is a trajectory that goes on for one period, and then brakes. While the loop is late,
the drives play on, so the next trajectory must begin where they are by then.
"""

from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.scales import STILL
from arm_control.planning.timing.curves import Curve, at_rest, quickest, stopping
from arm_control.planning.timing.limits import Limits

# Drives take a step of this size, in rad, with no jolt. In a cycle of 1 ms it adds 0.1 rad/s.
_UNNOTICED = 1e-4
# A trajectory may take this long to build and deliver, in s, on a busy machine.
_DELIVERY = 0.01


class Playback(NamedTuple):
    """A trajectory for the drives, which ends at rest, and when they are to play it.

    The trajectory begins before ``t``. If it began after its arrival, a trajectory controller would
    lead to it from the measured state, which lags.
    """

    t: float
    """The time for which the trajectory was made, in s by the clock of the states."""
    curve: Curve
    """The motion, whose times count from ``t``, since a float is too coarse for a date."""

    @classmethod
    def braking(cls, t: float, state: Array, period: float, limits: Limits) -> "Playback":
        """Return the trajectory that has a (3, n) state at ``t``, and brakes a period later."""
        before, then = (
            np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]]) @ state
            for dt in (-period, period)
        )
        # A joint that could no longer level off under its speed limit begins to do so at once.
        peak = then[1] + then[2] * np.abs(then[2]) / (2 * limits.jerk)
        jerk = (-state[2] / period).clip(-limits.jerk, limits.jerk) * (np.abs(peak) > limits.speed)
        then += np.outer([period**3 / 6, period**2 / 2, period], jerk)
        stop = stopping(period, then, limits)
        points = np.concatenate([before[:, None], stop.points], axis=1)
        return cls(t, Curve(np.r_[-period, stop.times], points))

    @property
    def ends(self) -> float:
        """The time at which the drives are at rest, in s."""
        return self.t + self.curve.ends

    def at(self, t: float) -> Array:
        """Return the drives' position, velocity and acceleration at a time, shape (3, n)."""
        return self.curve.at(t - self.t)

    def meets(self, other: "Playback", t: float, units: Array) -> bool:
        """Return whether the drives can change to another trajectory at a time with no jolt."""
        q, dq, _ = np.abs(self.at(t) - other.at(t)) / units
        return bool(q.max() <= _UNNOTICED and dq.max() <= STILL)

    def diverted(self, t: float, end: Array, limits: Limits) -> "Playback":
        """Return the trajectory that keeps to this one until it can arrive, and then goes on.

        Args:
            t: The present time, in s.
            end: The positions at which to come to rest, within the limits, shape (n,).
            limits: The joints' limits.
        """
        knots = self.curve.times - (t - self.t)
        times = np.r_[-_DELIVERY, knots[np.abs(knots) < _DELIVERY], _DELIVERY]
        kept = np.stack([self.curve.at(each + (t - self.t)) for each in times.tolist()], axis=1)
        onward = quickest(_DELIVERY, kept[:, -1], at_rest(end), limits)
        if not onward:
            return self
        points = np.concatenate([kept[:, :-1], onward.points], axis=1)
        return Playback(t, Curve(np.r_[times[:-1], onward.times], points))
