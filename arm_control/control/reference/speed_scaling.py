"""Slowing a motion with drives that cap their own speed, so that the arm keeps to its path."""

import math

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY, MODEL_ERROR, PERSISTENCE

SLOWEST = 0.02
"""The least share of its speed that a motion is slowed to, as by a speed slider."""
# Once the drives keep up again, the scale grows by a factor of e in this time, in s.
_RECOVERY = 4 * PERSISTENCE


class SpeedScaling:
    """The clock that motions run by. It runs slow while the drives cannot keep up with one.

    A speed slider or a reduced mode leaves the joints ever farther behind their commands, and the
    tip then cuts across its path. Scaling time slows every joint alike, whatever the motion.
    """

    def __init__(self) -> None:
        self.lost = 0.0
        """How far the clock is behind true time, in s."""
        self.reset()

    def reset(self) -> None:
        """Run at full speed, for a motion that begins from the true state."""
        self.scale = 1.0
        """The clock's speed, as a fraction of true time."""
        self._rate = 0.0  # The scale's rate of change, in 1/s.
        self._wanted = 1.0  # The scale that the drives can keep up with.
        self._allowed = 1.0  # The scale that the control law has asked for.

    def slow_to(self, share: float) -> None:
        """Run at no more than this share of true time, and then recover unless asked again."""
        self._allowed = share

    @property
    def remark(self) -> str:
        """What the status says of a motion that is slowed."""
        slowed = self.scale < 1 - MODEL_ERROR
        why = "the costs need time" if self._allowed < 1 else "the drives go no faster"
        return f"slowed to {self.scale:.0%}: {why}" if slowed else ""

    def advance(self, elapsed: float) -> None:
        """Let ``elapsed`` seconds of true time pass."""
        wanted = min(self._wanted, self._allowed) if self._allowed < 1 else self._wanted
        if self.scale < 1 or wanted < 1:
            self._rate = (wanted - self.scale) / max(LONGEST_DELAY, elapsed)
            self.scale = min(self.scale + self._rate * elapsed, 1.0)
            self.lost += (1 - self.scale) * elapsed
            self._wanted *= math.exp(elapsed / _RECOVERY)
            self._allowed *= math.exp(elapsed / _RECOVERY)

    def scaled(self, motion: Array, speed_cap: Array | None) -> Array:
        """Convert a motion from this clock to true time, and note how much slowing it needs.

        Args:
            motion: Rows of position, velocity and acceleration by this clock, shape (3, n).
            speed_cap: The speeds that the joints can reach just now, shape (n,), or None for any.

        Returns:
            The same rows in true time.
        """
        if speed_cap is not None:
            self._wanted = min(max((speed_cap / (np.abs(motion[1]) + 1e-9)).min(), SLOWEST), 1.0)
        if self.scale == 1:
            return motion
        position, velocity, acceleration = motion
        acceleration = self.scale**2 * acceleration + self._rate * velocity
        return np.array([position, self.scale * velocity, acceleration])
