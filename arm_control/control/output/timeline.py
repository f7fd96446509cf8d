"""Commands in true time, for drives that close their own loop.

The law steps an ideal arm on an even grid, at ``rate``. The driver asks for commands at times of
its own, which may be closer, wider or uneven. So the grid's points are kept, and each command is
sampled from them. All times here are counted in steps of the grid.
"""

import math
from collections import deque

import numpy as np

from arm_control.maths.arrays import Array

MOST_STEPS = 20
"""The most steps that one period may take. So many cost the loop a few milliseconds."""
# The period is judged from this many intervals, of which a quarter may be late or early.
_INTERVALS = 25
# An interval within this factor of the period is not worth a change of speed.
_OFF_RATE = 1.1
# A time within this many steps of a grid point counts as that point.
_ROUNDING = 1e-6


class Period:
    """An estimate of the time between commands, for which ``rate`` is only the first guess."""

    def __init__(self) -> None:
        self.steps = 1.0
        """The period, in steps of the grid."""
        self._jitter = 0.0
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)

    def passed(self, interval: float) -> float:
        """Return the time that an interval counts for.

        Jitter of up to half a period averages out.
        """
        owed = self._jitter + interval - self.steps
        self._jitter = min(max(owed, -self.steps / 2), self.steps / 2)
        return self.steps + (owed - self._jitter)

    def measure(self, interval: float, may_grow: bool) -> None:
        """Record an interval. Adopt the median once three in four differ from the period one way.

        Args:
            interval: The time since the last command, in steps.
            may_grow: Whether the period may become longer now.
        """
        self._intervals.append(interval)
        if self.steps / _OFF_RATE < interval < self.steps * _OFF_RATE or len(self._intervals) < 3:
            return
        ordered = sorted(self._intervals)
        quarter = len(ordered) // 4
        median = ordered[len(ordered) // 2]
        longer = may_grow and ordered[quarter] > self.steps * _OFF_RATE
        if median > 0 and (longer or ordered[-1 - quarter] < self.steps / _OFF_RATE):
            self.steps = 1.0 if 1 / _OFF_RATE < median < _OFF_RATE else median
            self._jitter = 0.0


class Timeline:
    """The last points of the grid, each with the rows of `Command.lead`. A step is ``dt`` s."""

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self.newest = -1
        """The time of the last point."""
        self._points: deque[Array] = deque(maxlen=2 * MOST_STEPS + 2)

    def __bool__(self) -> bool:
        return bool(self._points)

    def append(self, point: Array) -> None:
        """Add the next point. The first has the time zero."""
        self._points.append(point)
        self.newest += 1

    def amend(self, point: Array) -> None:
        """Replace the last point."""
        self._points[-1] = point

    def lacking(self, time: float) -> int:
        """Return how many more points it takes to reach a time."""
        return max(math.ceil(time - _ROUNDING) - self.newest, 0)

    def at(self, time: float) -> Array:
        """Return the point at a time, shape (4, n). Positions lie on a cubic Hermite spline."""
        back = min(max(self.newest - time, 0.0), len(self._points) - 1)
        whole = math.floor(back + _ROUNDING)
        after = self._points[-1 - whole]
        s = 1 - (back - whole)
        if s > 1 - _ROUNDING:
            return after
        before = self._points[-2 - whole]
        point = before + s * (after - before)
        chord = after[0] - before[0]
        early, late = self._dt * before[1] - chord, self._dt * after[1] - chord
        point[[0, 3]] += s * (1 - s) * ((1 - s) * early - s * late)
        return np.asarray(point)


class PositionClock:
    """The clock that says which time of the grid each position command is taken from.

    The commands never get ahead of true time. Time that is lost to a late period stays lost, since
    making it up would be a jump. For the same reason, the period grows only while the arm rests.
    """

    def __init__(self) -> None:
        self.period = Period()
        self.restart()

    def restart(self) -> None:
        """Begin at the first point."""
        self.until = 0.0
        """The time that the present command leads to."""

    def advance(self, interval: float, resting: bool) -> None:
        """Go on to the next command, which is due an ``interval`` after the last."""
        period = self.period
        self.until += min(period.passed(interval), period.steps, MOST_STEPS)
        period.measure(interval, resting)

    def keep_up(self, interval: float, most: float) -> None:
        """Go on in true time, by up to ``most`` steps or two periods, as the drives have."""
        self.until += min(interval, max(most, 2 * self.period.steps), MOST_STEPS)
        self.period.measure(interval, True)


class VelocityClock:
    """The clock that says which stretch of the grid each velocity command covers.

    A velocity moves the arm for as long as it is in force, so these commands keep to true time.
    """

    def __init__(self) -> None:
        self.period = Period()
        self.restart()

    def restart(self) -> None:
        """Begin at the first point."""
        self.since, self.until = -1.0, 0.0
        """The ends of the stretch that the present command covers."""
        self.before = -1.0
        """The time at which the last command's stretch began."""
        self.held = 1.0
        """How long the last command was in force."""
        self.on_time = True
        """Whether the last command was in force for the expected time."""

    def advance(self, interval: float, resting: bool) -> None:
        """Go on to the next command, which is due an ``interval`` after the last."""
        period = self.period
        self.before = self.since
        self.held = period.passed(interval)
        self.on_time = self.held == period.steps
        covered = (self.until - self.since) * self.held / period.steps
        self.since = self.until if self.on_time else self.since + min(covered, MOST_STEPS)
        self.since = max(self.since, 0.0)
        period.measure(interval, True)
        self.until = self.since + min(period.steps, MOST_STEPS)
