"""Slowing a loop that is late or rings, as a whole, so that it stays critically damped."""

import math

from arm_control.control.approach import Gains
from arm_control.control.records import Loop

_DELAY_PHASE = 0.6  # rad that a delay may take at crossover, which leaves a margin of 40°
_SLOWER = 0.7  # Each time the arm rings, this halves the stiffness.
_SLOWEST = 0.25  # The default gains then bear `LONGEST_DELAY`.
_CALM = 6.0  # s without ringing before a step back up: from the slowest, within half a minute


class Bandwidth:
    """Chooses the bandwidth scale: the factor on time, at most 1, at which the loop stays calm."""

    def __init__(self, gains: Gains) -> None:
        self._gains, self._calm, self._wait, self._tried = gains, 1.0, _CALM, -math.inf
        self.next_try = math.inf
        """When to `try_faster`."""

    def rang(self, t: float, scale: float) -> None:
        """Take note that the arm rings at this scale. If a try has caused it, wait longer."""
        self._wait *= 2 if t - self._tried < _CALM / 2 else 1
        self._calm, self._tried = max(scale * _SLOWER, _SLOWEST), -math.inf
        self.next_try = t + self._wait

    def try_faster(self, t: float) -> None:
        """Undo one step of slowing, since its cause may have gone."""
        self._calm, self._tried = min(round(self._calm / _SLOWER, 6), 1.0), t
        self.next_try = t + _CALM if self._calm < 1 else math.inf

    def take_over(self, other: "Bandwidth") -> None:
        """Keep what another has found of the same gains."""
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
