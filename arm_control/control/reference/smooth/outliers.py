"""The rejection of a stream's sample that lies far from where the stream was going."""

import math
from collections import deque
from statistics import median

import numpy as np

from arm_control.control.reference.stream import (
    LEAD,
    LONGEST_GAP,
    change,
    form,
    moved_on,
    step_sizes,
)
from arm_control.maths.arrays import Array
from arm_control.planning.target import Target

# A jump must last for this many periods, since a tracker's glitch is one frame or two.
_FRAMES = 2.5
# A stream is extrapolated by at most this much, in m and rad, since it may as well have stopped.
_GUESSED = 0.007, 0.02
# After this many samples, targets are a stream, as they are for `Stream`.
_SETTLED = 3


class OutlierGate:
    """A gate that holds back a jump in a stream of targets until the jump has lasted.

    Args:
        speeds: The highest speeds at which a stream moves, in m/s and rad/s.
    """

    def __init__(self, speeds: tuple[float, float]) -> None:
        self._speeds = np.array(speeds)
        self._gaps, self._intervals = deque[float](maxlen=5), deque[float](maxlen=5)
        self._heard = self._changed = self._taken_at = self._due = -math.inf
        self._last: Target | None = None
        self._taken: Target | None = None
        self._velocity: Array | None = None
        self._count = 0
        self._period = 0.0
        self.until = -math.inf
        """The time, in s, before which the newest target is not to be acted on."""

    def note(self, t: float, given: object) -> None:
        """Record a target that arrives at ``t``, in s.

        Repeats count, as a stream may stand still.
        """
        gap = t - self._heard
        self._heard = t
        last, taken = self._last, self._taken
        target = given if isinstance(given, Target) and given.wrench is None else None
        self._last = target
        if not (target and last and taken and gap <= LONGEST_GAP and form(last) == form(target)):
            self._gaps.clear()
            self._intervals.clear()
            return self._take(t, 1)
        self._gaps.append(gap)
        if t >= self.until > -math.inf:  # The jump has lasted, so it was meant.
            self._take(t, 1)
        elif target is last or target == last:
            self._count += 1
        else:
            self._judge(t, taken, target)

    def stand_in(self, t: float) -> Target | None:
        """While a sample is held back, return where the stream was going, once in each period."""
        if t < self._due or self._taken is None or self._velocity is None:
            return None
        self._due = t + self._period
        moved = self._velocity * (t - self._taken_at)
        excess = np.divide(step_sizes(self._taken, moved), _GUESSED).max()
        return moved_on(self._taken, moved / max(excess, 1.0))

    def _judge(self, t: float, taken: Target, target: Target) -> None:
        """Accept a sample, or hold it back if it departs from the stream at half the top speed."""
        if t - self._changed <= LONGEST_GAP:
            self._intervals.append(t - self._changed)
        self._changed = t
        self._period = max(median(self._gaps), median(self._intervals or [0.0]))
        since = t - self._taken_at
        moved = change(taken, target)
        if since > LONGEST_GAP and self.until < t:  # The stream has stood still.
            self._velocity = None
        expected = 0.0 if self._velocity is None else self._velocity * since
        steps = np.minimum(step_sizes(taken, moved), step_sizes(taken, moved - expected))
        if (steps <= self._speeds * (self._period + LEAD) / 2).all():
            self._take(t, self._count + 1, moved / max(since, LEAD / 3))
        elif self._count < _SETTLED:
            self._take(t, 1)
        elif self.until < t:
            self.until = t + _FRAMES * self._period + LEAD / 3
            self._due = t

    def _take(self, t: float, count: int, velocity: Array | None = None) -> None:
        """Accept the newest target, as the stream's sample number ``count``."""
        self._taken = self._last
        self._taken_at = t
        self._count = count
        self._velocity = velocity
        self.until = -math.inf
