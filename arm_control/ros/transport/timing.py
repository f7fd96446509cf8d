"""This module keeps fixed rates on the wall clock, and gathers a loop's timing statistics."""

import math
import time
from collections import deque

# The rate of the states is measured over enough time and enough states to average jitter out.
_CADENCE_WINDOW = 1.0  # s
_CADENCE_STATES = 10
# This rate, in Hz, is twice the one at which the default gains lose stability.
_SLOWEST_TORQUE_LOOP = 80.0


class Ticker:
    """A schedule of ticks at a fixed rate.

    Args:
        period: The time between ticks, in s.
        backlog: The longest delay that the schedule catches up on, in s.
    """

    def __init__(self, period: float, backlog: float = 0.0) -> None:
        self._period = period
        self._backlog = backlog
        self._next = -math.inf

    def due(self, now: float) -> bool:
        """Return whether a tick has come by ``now``, in s, and if so use that tick up."""
        if not self._next <= now and self._next - now <= self._period:  # A clock may be set back.
            return False
        late = now - self._next
        if 0 <= late <= self._backlog + self._period:
            self._next += self._period
        else:
            self._next = now + self._period
        return True

    def sleep(self) -> None:
        """Wait for the next tick."""
        while not self.due(now := time.monotonic()):
            time.sleep(self._next - now)


class Meter:
    """Measures an event's rate, and percentiles of its duration, over its last 2,000 times."""

    def __init__(self) -> None:
        self._events: deque[tuple[float, float]] = deque(maxlen=2000)

    def add(self, began: float) -> None:
        """Record an event that began at ``began``, by `time.monotonic`, and ends now."""
        self._events.append((began, time.monotonic() - began))

    def summary(self, duration: str) -> dict[str, str]:
        """Summarise the events for the diagnostics.

        Args:
            duration: The name of what was timed, such as ``step_time``.

        Returns:
            The rate in Hz, and the median and 99th percentile of the durations in ms, as text by
            their keys. With fewer than two events, there is only a rate of 0.
        """
        events = self._events.copy()
        if len(events) < 2:
            return {"rate_hz": "0"}
        durations = sorted([seconds for _, seconds in events])
        values = {"rate_hz": f"{len(events) / (time.monotonic() - events[0][0]):.1f}"}
        for name, share in (("p50", 0.5), ("p99", 0.99)):
            values[f"{duration}_{name}_ms"] = f"{durations[int(share * len(durations))] * 1e3:.3f}"
        return values


class Cadence:
    """Measures how often states come, by their own time, and picks those that the loop takes.

    Args:
        dt: The control period, in s.
        servos: Whether the drives close their own loop. Slow states do no harm to such drives,
            which get commands in between.
    """

    def __init__(self, dt: float, servos: bool = False) -> None:
        self._dt = dt
        self._answered = -math.inf
        self._servos = servos
        self._last = math.nan, 0
        self._first: tuple[float, int] | None = None
        self.period = dt
        """The mean time between states, in s."""

    def takes(self, t: float, count: int) -> bool:
        """Record a state, and decide whether the loop takes it.

        Args:
            t: The state's time, in s.
            count: The number of states that have come so far.

        Returns:
            True, unless states come several times too fast and this one is to be skipped.
        """
        before, counted = self._last
        self._last = t, count
        # Several at once after a long gap: the reader was held up, and its queue has overflowed.
        overflowed = count - counted > 1 and t - before > 2 * (count - counted) * self.period
        if self._first is None or t < self._first[0] or overflowed:
            self._first = t, count
        elif t - self._first[0] >= _CADENCE_WINDOW and count - self._first[1] >= _CADENCE_STATES:
            self.period = (t - self._first[0]) / (count - self._first[1])
            self._first = t, count
        stride = round(self._dt / self.period)
        if stride > 1 and 0 <= t - self._answered < (stride - 0.5) * self.period:
            return False
        self._answered = t
        return True

    def forget(self) -> None:
        """Leave a gap in the states out of the mean."""
        self._first = None

    def complaint(self, topic: str) -> str:
        """Return a warning if the states on ``topic`` come too slowly, or else empty text."""
        rate = 1 / self.period
        wanted = 1 / self._dt
        if self._servos:
            return ""
        if rate < _SLOWEST_TORQUE_LOOP:
            return (
                f"{topic} comes at {rate:.0f} Hz, too slowly for torque control; set "
                "joint_states_topic to the driver's fast one, such as franka/joint_states"
            )
        if rate < wanted / 2:  # The gains are chosen to stand twice the step.
            return f"{topic} comes at {rate:.0f} Hz, too slowly for rate:={wanted:g}; lower rate"
        return ""
