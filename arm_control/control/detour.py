"""Noticing that the straight line is blocked, and going round through joint space."""

import math

_PATIENCE = 0.15  # s without progress
_BLEND = 0.1  # s to hand over between the two laws
_CLOSE_ENOUGH = 2e-4  # m


class Detour:
    """Decides ``share``: how much of the effort comes from joint PD instead of OSC."""

    def __init__(self, max_speed: float) -> None:
        self._good_step = 0.2 * max_speed * _PATIENCE
        self.share = 0.0
        self._t = math.nan
        self.begin()

    def begin(self) -> None:
        """Give a new target a fresh chance along the straight line."""
        self.active, self._taken = False, 0
        self._best, self._since, self._blocked = math.inf, -math.inf, False

    def stalled(self, t: float, error: float, blocked: bool) -> bool:
        """Watch the task error. True at the step when a detour starts.

        A stall with no limit or singularity in the way is a load or a contact, and is left alone.
        """
        if error < _CLOSE_ENOUGH or self._best - error > min(0.15 * error, self._good_step):
            self._best, self._since, self._blocked = error, t, False
        self._blocked = self._blocked or blocked
        if self.active or not self._blocked or t - self._since < _PATIENCE:
            return False
        self.active, self._taken = True, self._taken + 1
        return True

    def arrive(self) -> None:
        """Hand back to OSC, unless it has already failed to hold this target once."""
        if self._taken < 2:
            self.active, self._best = False, math.inf

    def blend(self, t: float) -> float:
        """Move ``share`` along, and return it."""
        change = (t - self._t) / _BLEND if t > self._t else 0.0
        self._t = t
        self.share = min(self.share + change, 1.0) if self.active else max(self.share - change, 0.0)
        return self.share
