"""Integral action: learning a load that the model does not know."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.robot import Robot
from arm_control.model.scales import LAGGING, LONGEST_DELAY, PERSISTENCE, STILL

# The integral may take this fraction of the effort limit, so that feedback keeps the rest.
_SHARE = 0.6
# A joint that gives less than this fraction of the wanted acceleration is unstable under PID.
_SLUGGISH = LAGGING**2
# After this many time constants, a true load no longer holds a joint back.
_LEARNED = 3.0
# From this speed, in rad/s, friction stops any joint within a few milliradians.
_CREEP = 2 * STILL


class Integral:
    """An integrator of the effort that produced no acceleration.

        d(load)/dt = gain (applied - bias - M ddq - load)

    At rest, this is the feedback effort, as in PID. In motion, the part that moves the arm is left
    out, so a reach does not wind it up. Nor does saturation, since only applied effort counts.
    Against an obstacle it stops at a fixed bound.

    Friction, and a rotor that the model lacks, also take effort that gives no acceleration. Behind
    a light link the integral would fling such a joint far past its goal. So what has been learned
    since a joint became sluggish may only make it creep.

    Args:
        robot: The model of the arm.
        gain: The integral gain, in 1/s.
    """

    def __init__(self, robot: Robot, gain: float) -> None:
        self._gain = gain
        self._bound = _SHARE * robot.effort_limit
        if gain and np.isinf(self._bound).any():
            weight = GRAVITY * robot.bodies["mass"].sum()  # Allow for twice this at the tip.
            most = 2 * weight * robot.survey.size / robot.survey.units
            self._bound = np.where(np.isinf(self._bound), most, self._bound)
        self.load = np.zeros(robot.n)
        """The learned load, in N·m or N, shape (n,)."""
        self._units = robot.survey.units
        self._sluggish_for = np.zeros(robot.n)  # This is counted in time constants.
        self._accelerations = np.zeros((2, robot.n))  # The filtered actual and expected ones.
        self._trusted = self.load
        self._last: tuple[Array, Array] | None = None

    def update(
        self, dynamics: Dynamics, dq: Array, applied: Array, elapsed: float, share: float = 1.0
    ) -> Array:
        """Account for the effort applied since the last step, and return the load.

        Args:
            dynamics: The model's terms at the present state.
            dq: The joint velocities, in rad/s or m/s, shape (n,).
            applied: The efforts applied since the last step, in N·m or N, shape (n,).
            elapsed: The time since the last step, in s.
            share: The fraction of the gain to use.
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
        """Bleed off load that would fling a sluggish joint. Call this method before `update`.

        Args:
            dq: The joint velocities, in rad/s or m/s, shape (n,).
            expected: The joint accelerations that the law expected, shape (n,).
            elapsed: The time since the last step, in s.
            rate: The integral gain that is in force, in 1/s.
        """
        if not self._last:
            return
        now = (dq - self._last[0]) / elapsed
        gain = min(2 * elapsed / LONGEST_DELAY, 1.0)
        self._accelerations += gain * (np.array([now, expected]) - self._accelerations)
        actual, asked = self._accelerations[0], np.abs(self._accelerations[1])
        asks = asked > STILL / LONGEST_DELAY * self._units
        self._sluggish_for += rate * elapsed * (asks & (np.abs(actual) < _SLUGGISH * asked))
        responds = asks & (np.sign(dq) * actual > LAGGING * asked)
        self._sluggish_for *= ~responds
        self._trusted = np.where(self._sluggish_for > 0, self._trusted, self.load)
        excess = self.load - self._trusted
        flung = (self._sluggish_for > _LEARNED) & (np.sign(excess) * dq > _CREEP * self._units)
        self.load = self.load - gain * excess * flung

    def let_go(self, directions: Array, elapsed: float) -> Array:
        """Learn nothing, and ease the load off joints that it keeps moving, in place of `update`.

        Args:
            directions: The sign of each joint's motion, or zero for one at rest, shape (n,).
            elapsed: The time since the last step, in s.

        Returns:
            The load, in N·m or N, shape (n,).
        """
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
        self.load = checkpoint
        self._last = None
