"""Fixed rates on the wall clock, and statistics of a loop."""

import math
import time
from collections import deque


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
