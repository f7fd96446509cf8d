"""Fixed rates on the wall clock, and statistics of a loop."""

import math
import time
from collections import deque

_CADENCE_WINDOW, _CADENCE_STATES = 1.0, 10  # s and states: enough to average jitter out
_SLOWEST_TORQUE_LOOP = 80.0  # Hz: twice the rate at which the default gains lose stability


class Ticker:
    """A fixed-rate schedule. After a delay it catches up, but by no more than ``backlog`` s."""

    def __init__(self, period: float, backlog: float = 0.0) -> None:
        self._period, self._backlog, self._next = period, backlog, -math.inf

    def due(self, now: float) -> bool:
        """Whether a tick has come by ``now``. It is then used up."""
        if not self._next <= now and self._next - now <= self._period:  # A clock may be set back.
            return False
        late = now - self._next
        self._next = (
            self._next if 0 <= late <= self._backlog + self._period else now
        ) + self._period
        return True

    def sleep(self) -> None:
        """Wait for the next tick."""
        while not self.due(now := time.monotonic()):
            time.sleep(self._next - now)


class Meter:
    """The rate of an event, and percentiles of its duration, over its last few thousand."""

    def __init__(self) -> None:
        self._events: deque[tuple[float, float]] = deque(maxlen=2000)

    def add(self, began: float) -> None:
        """Note an event that began then and ends now."""
        self._events.append((began, time.monotonic() - began))

    def summary(self, duration: str) -> dict[str, str]:
        """Diagnostic values. ``duration`` names what was timed."""
        events = self._events.copy()
        if len(events) < 2:
            return {"rate_hz": "0"}
        durations = sorted([seconds for _, seconds in events])
        values = {"rate_hz": f"{len(events) / (time.monotonic() - events[0][0]):.1f}"}
        for name, share in (("p50", 0.5), ("p99", 0.99)):
            values[f"{duration}_{name}_ms"] = f"{durations[int(share * len(durations))] * 1e3:.3f}"
        return values


class Cadence:
    """How often states come, by their own time, and which of them a loop of period ``dt`` takes."""

    def __init__(self, dt: float, servos: bool = False) -> None:
        """Slow states do no harm to ``servos``, which get commands in between."""
        self._dt, self._answered, self._servos = dt, -math.inf, servos
        self._last = math.nan, 0
        self._first: tuple[float, int] | None = None
        self.period = dt
        """The mean time between states, s."""

    def takes(self, t: float, count: int) -> bool:
        """Note the ``count``-th state. Each is taken, unless they come several times too fast."""
        (before, counted), self._last = self._last, (t, count)
        # Several at once after a long gap: the reader was held up, and its queue has overflowed.
        overflowed = count - counted > 1 and t - before > 2 * (count - counted) * self.period
        if self._first is None or t < self._first[0] or overflowed:
            self._first = t, count
        elif t - self._first[0] >= _CADENCE_WINDOW and count - self._first[1] >= _CADENCE_STATES:
            self.period, self._first = (t - self._first[0]) / (count - self._first[1]), (t, count)
        stride = round(self._dt / self.period)
        if stride > 1 and 0 <= t - self._answered < (stride - 0.5) * self.period:
            return False
        self._answered = t
        return True

    def forget(self) -> None:
        """Leave a gap in the states out of the mean."""
        self._first = None

    def complaint(self, topic: str) -> str:
        """A warning if states come too slowly; else empty."""
        rate, wanted = 1 / self.period, 1 / self._dt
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
