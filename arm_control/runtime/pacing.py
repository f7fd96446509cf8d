"""The timing of commands in control periods for which no state has come."""

import math

from arm_control.model.scales import LONGEST_DELAY

IDLE = 0.02
"""The longest that a turn of the loop waits for a state, in s, so that calls are still served."""

# The number of periods after which the loop stops waiting for a state.
_LATE = 1.5
# A command that is early or late by this fraction of a period still counts as on time.
_JITTER = 0.25


class Pacing:
    """A timer that keeps commands to the driver's period while states are missing.

    In every method, ``now`` is the time by the loop's clock and ``period`` is the control period,
    both in s.
    """

    def __init__(self) -> None:
        self._sent_at = math.inf
        self._read_at = -math.inf
        self._coasting = self._heard = False
        self.waited = False
        """Whether the last turn took at least half a period, as it does when a read blocks."""

    def note_read(self, now: float, period: float, heard: bool) -> None:
        """Record that a read has returned. ``heard`` says whether it gave a reading."""
        self.waited = now - self._read_at >= period / 2
        self._read_at = now
        self._heard = heard

    def note_answer(self, now: float) -> None:
        """Record that a command has been sent in answer to a new stamp from the driver."""
        self._sent_at = now
        self._coasting = False

    def pause(self) -> None:
        """Let no command be due until the next answer, because the arm's time stands still."""
        self._sent_at = math.inf

    def resume(self, now: float) -> None:
        """Let a command be due in every period from now on."""
        self._sent_at = min(self._sent_at, now)
        self._coasting = True
        self._heard = False

    def left(self, now: float, period: float) -> float:
        """Return the time until a command is due, in s.

        A driver whose read blocks and then repeats a state sets the pace itself, so a command is
        then due slightly early.
        """
        if self._heard and self.waited and self._read_at == now:
            periods = 1 - _JITTER
        else:
            periods = 1.0 if self._coasting else _LATE
        return max(self._sent_at + periods * period - now, 0.0)

    def due(self, now: float, period: float) -> float:
        """Check whether a command is due, and if so count it as sent.

        Returns:
            The time that the command must account for, in s, or zero if no command is due.
        """
        if self.left(now, period) > 1e-9:
            return 0.0
        waited = now - self._sent_at
        elapsed = period if waited < max(2 * period, LONGEST_DELAY) else waited
        # Lost time is not made up for by a burst of commands.
        self._sent_at = max(self._sent_at + elapsed, now - _JITTER * period)
        self._coasting = True
        return elapsed
