"""The stage that every command passes on its way to the drives."""

import numpy as np

from arm_control.control.gains import slew_limits, slew_pace
from arm_control.control.protection.limits import CREEP, enforce_limits
from arm_control.maths.arrays import Array
from arm_control.maths.discrete import lowpass_gain, lowpass_input
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import ControlOptions

_BRAKING_RATE = 60.0  # 1/s; any faster would not stand 20 ms of delay


class Safety:
    """Applies the limits, cancels actuator lag, and limits the rate of change of effort."""

    def __init__(self, robot: Robot, dt: float, options: ControlOptions) -> None:
        self._dt, self._limit, self._lag = dt, robot.effort_limit, options.lag_compensation
        self._slew, rate = slew_limits(robot, options), min(_BRAKING_RATE, 0.8 / dt)
        self._braking_rate = rate * slew_pace(robot, options, CREEP * rate**2, rate)
        self.flags = 0
        """What `enforce_limits` had to do at the last step."""
        self.command: Array | None = None
        """The last command."""
        self.applied = np.zeros(robot.n)
        """What the drives should be applying by now."""

    def apply(
        self, u: Array, load: Array, dynamics: Dynamics, q: Array, dq: Array, elapsed: float
    ) -> Array:
        """Turn what a law asks for, plus the load to carry, into a command. ``u`` is consumed."""
        self.flags = enforce_limits(dynamics.terms, q, dq, load, self._braking_rate, u)
        if not self._lag and self._slew is None:
            self.command = self.applied = u
            return u.copy()

        if self.command is None:
            self.command = self.applied = np.clip(
                np.nan_to_num(dynamics.gravity), -self._limit, self._limit
            )
        period = elapsed or self._dt
        gain = lowpass_gain(self._lag, period)
        change = lowpass_input(self.applied, u, gain) - self.applied
        u = self.applied + _within(change, self._limit - np.sign(change) * self.applied)
        if self._slew is not None:
            u = self.command + _within(u - self.command, self._slew * period)
        self.command = np.clip(u, -self._limit, self._limit)
        self.applied = self.applied + gain * (self.command - self.applied)
        return self.command.copy()


def _within(change: Array, room: Array) -> Array:
    """Shrink a change as a whole. Clipping one joint would throw a lighter one about."""
    size = np.abs(change)
    over = size > room + 1e-12
    return change * (room[over] / size[over]).min() if over.any() else change
