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
"""How many steps one period may take. They cost the loop a few milliseconds."""
_INTERVALS = 25  # from which the period is judged: a quarter of them may be late or early
_OFF_RATE = 1.1  # times the period: any nearer is not worth a change of speed
_ROUNDING = 1e-6


class Period:
    """Measures the time between commands. ``rate`` is only the first guess."""

    def __init__(self) -> None:
        self.steps, self._jitter = 1.0, 0.0
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)

    def passed(self, interval: float) -> float:
        """Return the time that counts as passed. Jitter of up to half a period averages out."""
        owed = self._jitter + interval - self.steps
        self._jitter = min(max(owed, -self.steps / 2), self.steps / 2)
        return self.steps + (owed - self._jitter)

    def measure(self, interval: float, may_grow: bool) -> None:
        """Take the median for the period, once three intervals in four differ from it one way."""
        self._intervals.append(interval)
        if self.steps / _OFF_RATE < interval < self.steps * _OFF_RATE or len(self._intervals) < 3:
            return
        ordered = sorted(self._intervals)
        quarter, median = len(ordered) // 4, ordered[len(ordered) // 2]
        longer = may_grow and ordered[quarter] > self.steps * _OFF_RATE
        if median > 0 and (longer or ordered[-1 - quarter] < self.steps / _OFF_RATE):
            self.steps = 1.0 if 1 / _OFF_RATE < median < _OFF_RATE else median
            self._jitter = 0.0


class Timeline:
    """The last points of the grid. Each has the rows of `Command.lead`."""

    def __init__(self, dt: float) -> None:
        self._dt, self._newest = dt, -1
        self._points: deque[Array] = deque(maxlen=2 * MOST_STEPS + 2)

    def __bool__(self) -> bool:
        return bool(self._points)

    def append(self, point: Array) -> None:
        """Add the next point. The first has the time zero."""
        self._points.append(point)
        self._newest += 1

    def lacking(self, time: float) -> int:
        """Return how many more points it takes to reach a time."""
        return max(math.ceil(time - _ROUNDING) - self._newest, 0)

    def at(self, time: float) -> Array:
        """Return the state at a time. Positions between points lie on Hermite's cubic."""
        back = min(max(self._newest - time, 0.0), len(self._points) - 1)
        whole = math.floor(back + _ROUNDING)
        after, s = self._points[-1 - whole], 1 - (back - whole)
        if s > 1 - _ROUNDING:
            return after
        before = self._points[-2 - whole]
        point, chord = before + s * (after - before), after[0] - before[0]
        early, late = self._dt * before[1] - chord, self._dt * after[1] - chord
        point[[0, 3]] += s * (1 - s) * ((1 - s) * early - s * late)
        return np.asarray(point)


class PositionClock:
    """Says which time each position command is taken from.

    The commands never get ahead of true time. Time that is lost to a late period stays lost, since
    making it up would be a jump. For the same reason the period grows only while the arm rests.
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


class VelocityClock:
    """Says which stretch of time each velocity command covers.

    A velocity moves the arm for as long as it is in force, so these commands keep to true time.
    """

    def __init__(self) -> None:
        self.period = Period()
        self.restart()

    def restart(self) -> None:
        """Begin at the first point."""
        self.since, self.until = -1.0, 0.0
        """The ends of the stretch that the present command covers."""
        self.before, self.held, self.on_time = -1.0, 1.0, True
        """Where the last command began, how long it was in force, and whether that was expected."""

    def advance(self, interval: float, resting: bool) -> None:
        """Go on to the next command, which is due an ``interval`` after the last."""
        period = self.period
        self.before, self.held = self.since, period.passed(interval)
        self.on_time = self.held == period.steps
        covered = (self.until - self.since) * self.held / period.steps
        self.since = self.until if self.on_time else self.since + min(covered, MOST_STEPS)
        self.since = max(self.since, 0.0)
        period.measure(interval, True)
        self.until = self.since + min(period.steps, MOST_STEPS)
