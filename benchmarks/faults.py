"""A driver with the faults of real ones, round any plant. Tests use this too."""

import math
import threading
import time
from collections import deque
from typing import Any

import numpy as np

BAD_STATES = ("frozen", "cached", "lost", "late", "zeros", "nan", "wild", "speed", "stamp", "jump")
"""What can be wrong with one state, or with a run of them."""
BAD_CALLS = ("read raises", "write raises", "read hangs", "write hangs")
_HANG = 60.0  # s at most, should nobody mend the fault


class Faults:
    """Spoils the states that pass through it."""

    def __init__(self, seed: int = 0) -> None:
        self.kind, self._left, self._rng = "", 0.0, np.random.default_rng(seed)
        self.turns: Any = 0.0
        """What is added to every position, as by a driver that wraps its angles."""
        self._past: deque[Any] = deque(maxlen=3)

    def begin(self, kind: str, count: float = math.inf) -> None:
        """Spoil so many states, or calls, from now on."""
        self._left, self.kind = count, kind

    def mend(self) -> None:
        """End the fault."""
        self.kind = ""

    def strikes(self, *kinds: str) -> bool:
        """Say whether one of these faults is due, and count it."""
        if due := self.kind in kinds:
            self._left -= 1
            self.kind = self.kind if self._left > 0 else ""
        return due

    def spoil(self, t: float, q: Any, dq: Any, wrench: Any = None) -> Any:
        """Return what the driver makes of a true state; None if it is lost."""
        kind, q, rng = self.kind, q + self.turns, self._rng
        if not (self._past and kind in BAD_STATES and self.strikes(kind)):
            self._past.append((t, q, dq, wrench))
            return self._past[-1]
        still = None if dq is None else 0 * dq
        return {
            "frozen": self._past[-1],
            "cached": (t, *self._past[-1][1:]),
            "lost": None,
            "late": self._past[0],
            "zeros": (t, 0 * q, still, wrench),
            "nan": (t, np.where(np.arange(len(q)) == 1, np.nan, q), dq, wrench),
            "wild": (t, q + rng.choice([-1, 1], len(q)) * rng.uniform(0.6, 3, len(q)), dq, wrench),
            "speed": (t, q, np.full(len(q), 500.0), wrench),
            "stamp": (t + rng.uniform(2, 1e4), q + 1.0, dq, wrench),
            "jump": (t, q + 0.7 * (np.arange(len(q)) == 0), dq, wrench),
        }[kind]


class FaultyDriver:
    """Runs a plant for one period with each command, and so as fast as the loop goes.

    A read that follows no command lets a period pass too. While no new stamp is given, the plant
    keeps to the wall's clock, since the loop has no other.
    """

    def __init__(self, plant: Any, rate: float, seed: int = 0) -> None:
        self.plant, self.period, self.faults = plant, 1 / rate, Faults(seed)
        self.log, self.closed = [(plant.t, plant.q, plant.dq)], False
        """The plant's true time, positions and velocities."""
        self._command, self._written, self._lock = None, True, threading.RLock()

    def read(self) -> Any:
        """Return the next state, as the faults leave it."""
        self._suffer("read")
        if self.faults.kind in ("frozen", "lost", "late", "stamp") or not self._written:
            time.sleep(self.period)
        return self.measure()

    def measure(self) -> Any:
        """`read`, without waiting."""
        with self._lock:
            if not self._written:
                self._step()
            self._written = False
            return self.faults.spoil(self.plant.t, *self.plant.measure())

    def write(self, command: Any) -> None:
        """Run the plant under a command."""
        self._suffer("write")
        with self._lock:
            self._command, self._written = command, True
            self._step()

    def close(self) -> None:
        """Take note that the loop has let go."""
        self.closed = True

    def run_on(self, seconds: float) -> None:
        """Let the plant go on under the last command."""
        with self._lock:
            for _ in range(round(seconds / self.period)):
                self._step()

    def _step(self) -> None:
        plant = self.plant
        if self._command is None:  # The brakes are on.
            plant.t += self.period
        else:
            plant.step(self._command, self.period)
        self.log.append((plant.t, plant.q, plant.dq))

    def _suffer(self, call: str) -> None:
        if self.faults.strikes(f"{call} raises"):
            raise OSError("the cable is out")
        ends = time.monotonic() + _HANG
        while self.faults.kind == f"{call} hangs" and time.monotonic() < ends:
            time.sleep(self.period)
