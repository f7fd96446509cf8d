"""When a period that has had no state is due for a command."""

import math

from arm_control.model.scales import LONGEST_DELAY

IDLE = 0.02
"""The longest that a turn of the loop waits for a state, s, so that calls are served meanwhile."""

_LATE = 1.5  # periods after which a state is given up on
_JITTER = 0.25  # of a period, by which a command may be early or late and count as on time


class Pacing:
    """Keeps commands that answer no state to the driver's period, by the loop's clock."""

    def __init__(self) -> None:
        self._sent_at, self._read_at = math.inf, -math.inf
        self._coasting = self._heard = False
        self.waited = False
        """Whether the last turn took a good part of a period, as when a read blocks."""

    def note_read(self, now: float, period: float, heard: bool) -> None:
        """Take note that a read has returned, and whether it has ``heard`` anything."""
        self.waited, self._read_at, self._heard = now - self._read_at >= period / 2, now, heard

    def note_answer(self, now: float) -> None:
        """Take note of a command that answers a stamp of the driver's."""
        self._sent_at, self._coasting = now, False

    def pause(self) -> None:
        """Let nothing be due until the next answer: the arm's time stands still."""
        self._sent_at = math.inf

    def resume(self, now: float) -> None:
        """Let a command be due in every period from now on."""
        self._sent_at, self._coasting, self._heard = min(self._sent_at, now), True, False

    def left(self, now: float, period: float) -> float:
        """Return the time until a command is due, s. A driver that blocks and repeats sets it."""
        if self._heard and self.waited and self._read_at == now:
            periods = 1 - _JITTER
        else:
            periods = 1.0 if self._coasting else _LATE
        return max(self._sent_at + periods * period - now, 0.0)

    def due(self, now: float, period: float) -> float:
        """Return the time that a command is to account for if one is due, and else zero."""
        if self.left(now, period) > 1e-9:
            return 0.0
        waited = now - self._sent_at
        elapsed = period if waited < max(2 * period, LONGEST_DELAY) else waited
        # Lost time is not made up for by a burst of commands.
        self._sent_at, self._coasting = max(self._sent_at + elapsed, now - _JITTER * period), True
        return elapsed
