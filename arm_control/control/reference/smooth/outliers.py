"""Holding back a sample of a stream that lies far from where the stream was going."""

import math
from collections import deque
from statistics import median

import numpy as np

from arm_control.control.reference.stream import LEAD, LONGEST_GAP, change, form, step_sizes
from arm_control.maths.arrays import Array
from arm_control.planning.target import Target

_FRAMES = 2.5  # periods for which a jump must last: a tracker's glitch is one frame or two
_SETTLED = 3  # samples after which targets are a stream, as they are for `Stream`


class OutlierGate:
    """``speeds`` are the fastest at which a stream moves, m/s and rad/s."""

    def __init__(self, speeds: tuple[float, float]) -> None:
        self._speeds = speeds
        self._gaps, self._intervals = deque[float](maxlen=5), deque[float](maxlen=5)
        self._heard = self._changed = self._taken_at = -math.inf
        self._last: Target | None = None
        self._taken: Target | None = None
        self._velocity: Array | float = 0.0
        self._count = 0
        self.until = -math.inf
        """Before this time, the newest target is not to be acted on."""

    def note(self, t: float, target: object) -> None:
        """Take note of every target that comes, a repeat too: a stream may stand still."""
        gap, last, taken, self._heard = t - self._heard, self._last, self._taken, t
        self._last = target if isinstance(target, Target) else None
        if not (self._last and last and taken and gap <= LONGEST_GAP) or form(last) != form(
            self._last
        ):
            self._gaps.clear()
            self._intervals.clear()
            return self._take(t, 1, 0.0)
        self._gaps.append(gap)
        if self._last is last or self._last == last:
            self._count += t >= self.until
            if last is not taken and t >= self.until:
                self._take(t, self._count, 0.0 if self.until > -math.inf else self._velocity)
            self._last = last
            return
        if t - self._changed <= LONGEST_GAP:
            self._intervals.append(t - self._changed)
        self._changed, period = t, max(median(self._gaps), median(self._intervals or [0.0]))
        since, moved = min(t - self._taken_at, 2 * LONGEST_GAP), change(taken, self._last)
        # It is a jump if it would take half of the highest speed, beyond the stream's own.
        steps = np.minimum(
            step_sizes(taken, moved - self._velocity * since), step_sizes(taken, moved)
        )
        if (steps <= np.multiply(self._speeds, (period + LEAD) / 2)).all():
            self._take(t, self._count + 1, moved / max(since, LEAD))
        elif self._count < _SETTLED or t >= self.until > -math.inf:
            self._take(t, 1, 0.0)
        elif self.until == -math.inf:
            self.until = t + _FRAMES * period + LEAD / 3

    def _take(self, t: float, count: int, velocity: Array | float) -> None:
        self._taken, self._taken_at, self._count = self._last, t, count
        self._velocity, self.until = velocity, -math.inf
