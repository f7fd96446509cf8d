"""The detection of drives that cap their own speed, as under a speed slider or a reduced mode."""

import math

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.scales import KEEPING_UP, MODEL_ERROR, STILL
from arm_control.settings.vocabulary import MIT, VELOCITY

# A capped joint makes up its arrears at this rate, in 1/s, which is slow beside the lag.
_CATCHING_UP = 2.0
# Even a stiff servo trails its command by this much, in rad, besides its lag.
_GIVE = 0.005
# The true lag may be this multiple of the estimate, which is rough early in a movement.
_LATEST = 1.5


class SpeedCap:
    """An estimator of the speeds that the joints can reach, from how they fall behind commands.

    A joint that lags is still gaining speed or has the speed that was asked, and a joint that is
    held stands still. A joint that is capped moves at a steady speed, which is too low.

    Args:
        units: Each joint's displacement that counts as one radian, shape (n,).
        period: The time between samples, in s.
        interface: The ``command_interface`` setting.
    """

    def __init__(self, units: Array, period: float, interface: str) -> None:
        self._units, self._period, self._interface = units, period, interface
        self._least_lag = math.inf
        self._q = self._speeds = self._caps = np.zeros(len(units))

    def update(
        self, past: Array, q: Array, noise: Array, lag: float, give: float, moving: bool
    ) -> Array | None:
        """Take a sample, and return the most speed to ask of each joint, or None if all keep up.

        Args:
            past: The positions that were commanded, with a row for each sample, newest first.
            q: The measured positions.
            noise: How far each of those may be off.
            lag: The drives' lag as it is now believed to be, s.
            give: How far the drives have been seen to sag under their commands, rad.
            moving: Whether the commands have lately moved.
        """
        way = np.sign(past[0] - q)
        before = self._speeds
        speeds = way * (q - self._q) / self._period
        self._q, self._speeds = q, speeds
        if not moving:
            self._least_lag = lag
            self._caps = np.zeros(len(q))
            return None
        # A cap makes the lag seem to grow, so the least of this movement is the true one. But
        # velocity drives are only ever led back to within the lag that is believed.
        self._least_lag = min(self._least_lag, lag)
        latest = 2 * lag if self._interface == VELOCITY else _LATEST * self._least_lag
        recent = past[: round(latest / self._period) + 2]
        slack = KEEPING_UP if self._interface == MIT else _GIVE + 2 * give
        arrears = way * (q.clip(recent.min(axis=0), recent.max(axis=0)) - q)
        arrears -= slack * self._units + noise

        doubt = noise / self._period
        behind = (arrears > 0) & (speeds > STILL / 2 * self._units + doubt)
        asked = way * (past[0] - past[1]) / self._period
        short = speeds < (1 - 2 * MODEL_ERROR) * asked - doubt
        steady = speeds < (1 + MODEL_ERROR / 2) * before + doubt
        self._caps = np.where(behind & short & steady, speeds, self._caps)
        capped = behind & (self._caps > 0)
        self._caps = np.where(capped, np.maximum(self._caps, speeds), self._caps)
        if not capped.any():
            return None
        return np.where(capped, self._caps - _CATCHING_UP * arrears, np.inf)
