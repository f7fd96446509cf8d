"""Integral action: learning a load that the model does not know."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.robot import Robot
from arm_control.model.scales import LAGGING, LONGEST_DELAY, PERSISTENCE, STILL

_SHARE = 0.6  # of the effort limit that the integral may take, so that feedback keeps the rest
_SLUGGISH = LAGGING**2  # of the wanted acceleration: a joint so much heavier is unstable under PID
_LEARNED = 3.0  # time constants, after which a true load no longer holds a joint back
_CREEP = 2 * STILL  # rad/s, from which friction stops any joint within a few milliradians


class Integral:
    """Integrates the effort that produced no acceleration.

    At rest that is the feedback effort, as in PID. In motion, the part that moves the arm is left
    out, so a reach does not wind it up. Nor does saturation, since only applied effort counts.
    Against an obstacle it stops at a fixed bound.

    Friction, and a rotor that the model lacks, also take effort that gives no acceleration. Behind
    a light link the integral would fling such a joint far past its goal. So what has been learned
    since a joint became sluggish may only make it creep.
    """

    def __init__(self, robot: Robot, gain: float) -> None:
        self._gain = gain
        self._bound = _SHARE * robot.effort_limit
        if gain and np.isinf(self._bound).any():
            weight = GRAVITY * robot.bodies["mass"].sum()  # Allow for twice this at the tip.
            most = 2 * weight * robot.survey.size / robot.survey.units
            self._bound = np.where(np.isinf(self._bound), most, self._bound)
        self.load, self._units = np.zeros(robot.n), robot.survey.units
        self._sluggish_for, self._accelerations = np.zeros(robot.n), np.zeros((2, robot.n))
        self._trusted = self.load
        self._last: tuple[Array, Array] | None = None

    def update(
        self, dynamics: Dynamics, dq: Array, applied: Array, elapsed: float, share: float = 1.0
    ) -> Array:
        """Account for the effort applied since the last step, and return the load.

        ``share`` scales the gain.
        """
        if self._last and elapsed:
            last_dq, last_bias = self._last
            bias = (last_bias + dynamics.bias) / 2
            spare = applied - bias - dynamics.M @ (dq - last_dq) / elapsed
            load = self.load + min(share * self._gain * elapsed, 1 / 4) * (spare - self.load)
            if np.isfinite(load).all():
                self.load = np.minimum(np.maximum(load, -self._bound), self._bound)
        self._last = dq, dynamics.bias.copy()
        return self.load

    def restrain(self, dq: Array, expected: Array, elapsed: float, rate: float) -> None:
        """Call this before `update`, with the accelerations that the law ``expected``.

        ``rate`` is the gain that is in force, 1/s.
        """
        if not self._last:
            return
        now, gain = (dq - self._last[0]) / elapsed, min(2 * elapsed / LONGEST_DELAY, 1.0)
        self._accelerations += gain * (np.array([now, expected]) - self._accelerations)
        actual, asked = self._accelerations[0], np.abs(self._accelerations[1])
        asks = asked > STILL / LONGEST_DELAY * self._units
        self._sluggish_for += rate * elapsed * (asks & (np.abs(actual) < _SLUGGISH * asked))
        self._sluggish_for *= ~(asks & (np.sign(dq) * actual > LAGGING * asked))
        self._trusted = np.where(self._sluggish_for > 0, self._trusted, self.load)
        excess = self.load - self._trusted
        flung = (self._sluggish_for > _LEARNED) & (np.sign(excess) * dq > _CREEP * self._units)
        self.load = self.load - gain * excess * flung

    def let_go(self, directions: Array, elapsed: float) -> Array:
        """In place of `update`: learn nothing, and ease off joints that the load keeps moving."""
        self._last = None
        self.load = self.load * np.where(
            directions * self.load > 0, max(1 - elapsed / PERSISTENCE, 0.0), 1.0
        )
        return self.load

    def interrupt(self) -> None:
        """Take note that the next state does not follow from the last."""
        self._last = None

    def checkpoint(self) -> Array:
        """Return what has been learned."""
        return self.load

    def roll_back(self, checkpoint: Array) -> None:
        """Go back to a checkpoint."""
        self.load, self._last = checkpoint, None
