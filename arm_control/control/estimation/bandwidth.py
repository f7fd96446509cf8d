"""Lowering the bandwidth of a late or oscillating loop, while keeping it critically damped."""

import math

from arm_control.control.approach import Gains
from arm_control.control.records import Loop

# A delay may cost this much phase at crossover, in rad, which leaves a margin of 40°.
_DELAY_PHASE = 0.6
# Each time that the arm oscillates, the scale falls by this factor, which halves the stiffness.
_SLOWER = 0.7
# At this lowest scale, the default gains bear `LONGEST_DELAY`.
_SLOWEST = 0.25
# The scale rises a step after this time without oscillation, in s. From the lowest, it recovers
# within half a minute.
_CALM = 6.0


class Bandwidth:
    """The chooser of the bandwidth scale, the factor of at most 1 on the loop's frequency."""

    def __init__(self, gains: Gains) -> None:
        self._gains = gains
        self._calm = 1.0  # The highest scale at which the arm has not oscillated.
        self._wait = _CALM  # The time from an oscillation to the next try, in s.
        self._tried = -math.inf  # The time of the last try, in s.
        self.next_try = math.inf
        """The time at which to call `try_faster`, in s."""

    def rang(self, t: float, scale: float) -> None:
        """Step down from a ``scale`` at which the arm oscillates.

        If a try caused that, wait longer.
        """
        if t - self._tried < _CALM / 2:
            self._wait *= 2
        self._calm = max(scale * _SLOWER, _SLOWEST)
        self._tried = -math.inf
        self.next_try = t + self._wait

    def try_faster(self, t: float) -> None:
        """Undo one step of slowing, since its cause may have gone."""
        self._calm = min(round(self._calm / _SLOWER, 6), 1.0)
        self._tried = t
        self.next_try = t + _CALM if self._calm < 1 else math.inf

    def take_over(self, other: "Bandwidth") -> None:
        """Keep another chooser's scale, if it was found for the same gains."""
        if self._gains == other._gains:
            self._calm, self._wait, self.next_try = other._calm, other._wait, other.next_try

    def loop(self, delay: float) -> Loop:
        """Return the gains for a delay, in seconds, and the reason if they are lowered."""
        bearable = _DELAY_PHASE / (self._gains.kv * delay + 1e-9)
        scale = max(min(self._calm, round(bearable, 1)), _SLOWEST)
        if scale == 1:
            return Loop(self._gains, delay=delay)
        cause = f"the loop is {delay * 1e3:.0f} ms late"
        if scale == self._calm:
            cause = "the arm was ringing, as late or noisy measurements make it"
        return Loop(self._gains.slowed(scale), scale, f"slowed to {scale:.0%}: {cause}", delay)
