"""Slowing the commands with drives that cap their own speed, so that the arm keeps its path."""

from collections import deque
from typing import NamedTuple

import numpy as np

from arm_control.control.records import Estimate
from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY, PERSISTENCE, SIGMAS, STILL
from arm_control.planning.timing.limits import Limits

_PERIOD = LONGEST_DELAY / 3  # s between samples
_SAMPLES = 64  # which cover twice the longest lag
_CATCHING_UP = 2.0  # 1/s at which a joint's arrears are made up: slow beside the drives' lag
_SLOWEST = 0.02  # the least that a speed slider gives
_SPARE = 0.1  # of the limits of acceleration and jerk: half of what the ideal arm's plans leave
_RECOVERY = 4 * PERSISTENCE  # s for the scale to grow by e, once the drives keep up again


class _Sample(NamedTuple):
    t: float
    q: Array
    commanded: Array


class SpeedScaling:
    """Finds the factor on the ideal arm's time at which the drives keep up with it.

    A speed slider or a reduced mode leaves a joint that moves ever farther behind its command, and
    the tip then cuts across the path. Scaling time slows every joint alike, whatever the motion.
    A joint that stands still is held back, which is a stall and no concern of this.
    """

    def __init__(self, units: Array, limits: Limits) -> None:
        self._units, self._limits = units, limits
        self.restart()

    def restart(self) -> None:
        """Go at full speed, and forget the movement so far."""
        self.scale = 1.0
        """The share of true time that passes for the ideal arm."""
        self._wanted, self._rate, self._lag = 1.0, 0.0, np.inf
        self._samples: deque[_Sample] = deque(maxlen=_SAMPLES)

    def observe(self, estimate: Estimate, state: Array, timed: bool) -> None:
        """Compare the real arm with the commands' ``state``, whose velocity is in ideal time.

        Only a ``timed`` motion is slowed. A stream or a contact does not wait for the arm.
        """
        real, tracking, samples = estimate.real, estimate.tracking, self._samples
        assert real and tracking
        if samples and real.t - samples[-1].t < _PERIOD * (1 - 1e-6):
            return
        samples.append(_Sample(real.t, real.q, state[0].copy()))
        # A cap makes the lag seem to grow, so the least of this movement is the true one.
        self._lag = min(self._lag, tracking.lag) if tracking.moving else tracking.lag
        touching = real.felt and real.felt.sure[:3].any()
        if len(samples) <= SIGMAS or not timed or touching:
            self._wanted = 1.0
            return
        before, latest = samples[-1 - int(SIGMAS)], real.t - 2 * self._lag - _PERIOD
        recent = np.array([each.commanded for each in samples if each.t >= latest - _PERIOD])
        way, noise = np.sign(state[1]), SIGMAS * real.joints["step"]
        arrears = way * (real.q.clip(recent.min(axis=0), recent.max(axis=0)) - real.q)
        moved, span = way * (real.q - before.q), real.t - before.t
        slowed = (arrears > tracking.slack + noise) & (
            moved > STILL / 2 * self._units * span + noise
        )
        if slowed.any():
            allowed = moved / span - _CATCHING_UP * (arrears - tracking.slack)
            self._wanted = min(max((allowed[slowed] / np.abs(state[1, slowed])).min(), _SLOWEST), 1)
        else:
            self._wanted = min(self._wanted * (1 + _PERIOD / _RECOVERY), 1.0)

    def advance(self, elapsed: float, velocity: Array) -> float:
        """Return the scale ``elapsed`` seconds on. Its change keeps within the joints' limits."""
        if self.scale == self._wanted and not self._rate:
            return self.scale
        limits, error = self._limits, self._wanted - self.scale
        # A slower motion leaves more of each limit to spare.
        spare = (_SPARE + (1 - self.scale**2) / 2) / (np.abs(velocity) + STILL * self._units)
        fastest, quickest = (spare * limits.acceleration).min(), (spare * limits.jerk).min()
        rate = min(
            fastest, np.sqrt(quickest * abs(error)), abs(error) / (2 * max(elapsed, _PERIOD))
        )
        change = np.sign(error) * rate - self._rate
        self._rate += min(max(change, -quickest * elapsed), quickest * elapsed)
        self.scale = min(max(self.scale + self._rate * elapsed, _SLOWEST), 1.0)
        if self._wanted == 1 and self.scale > 1 - 1e-6:
            self.scale, self._rate = 1.0, 0.0
        return self.scale
