"""Noticing that the straight line is blocked, and going round through joint space."""

import math

_PATIENCE = 0.15  # s without progress
_LONGEST_SCRAPE = 0.4  # s spent against joint limits on the way to one target
_BLEND = 0.1  # s to hand over between the two laws
_CLOSE_ENOUGH, _FAR = 2e-4, 0.02  # m


class Detour:
    """Decides ``share``: how much of the effort comes from joint PD instead of OSC."""

    def __init__(self, max_speed: float) -> None:
        self._good_step = 0.2 * max_speed * _PATIENCE
        self.share, self._t = 0.0, math.inf
        self.begin()

    def begin(self) -> None:
        """Give a new target a fresh chance along the straight line."""
        self.active, self._taken, self._scraped = False, 0, 0.0
        self._best, self._since, self._blocked = math.inf, -math.inf, False

    def stalled(self, t: float, error: float, hindered: bool, at_limit: bool) -> bool:
        """Watch the task error. True at the step when a detour starts.

        A stall with no limit or singularity in the way is a load or a contact, and is left alone.
        """
        elapsed, self._t = t - self._t if t > self._t else 0.0, t
        if self.active:
            self.share = min(self.share + elapsed / _BLEND, 1.0)
            return False
        if self.share:
            self.share = max(self.share - elapsed / _BLEND, 0.0)
        progress = self._best - error
        if error < _CLOSE_ENOUGH or progress > 0.15 * error or progress > self._good_step:
            self._best, self._since, self._blocked = error, t, False
        if at_limit and error > _FAR:
            self._scraped += elapsed
        self._blocked = self._blocked or hindered or at_limit
        if self._scraped > _LONGEST_SCRAPE or (self._blocked and t - self._since > _PATIENCE):
            self.active, self._taken, self._scraped = True, self._taken + 1, 0.0
        return self.active

    def arrive(self) -> None:
        """Hand back to OSC, unless it has already failed to hold this target once."""
        if self._taken < 2:
            self.active, self._best = False, math.inf
