"""The stage that every command passes on its way to the drives."""

import numpy as np

from arm_control.control.approach import Gains
from arm_control.control.estimation.sensing import new_senses
from arm_control.control.gains import slew_limits, slew_pace
from arm_control.control.protection.barrier import Barrier
from arm_control.control.protection.friction import NO_PUSH
from arm_control.control.protection.limits import CREEP, protect
from arm_control.maths.arrays import Array
from arm_control.maths.discrete import lowpass_gain, lowpass_input
from arm_control.maths.jit import Packed
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import ControlOptions

_BRAKING_RATE = 60.0  # 1/s; any faster would not stand 20 ms of delay


class Safety:
    """Applies the limits, helps with friction, and allows for what the drives do themselves."""

    def __init__(
        self, robot: Robot, dt: float, options: ControlOptions, senses: Packed | None = None
    ) -> None:
        self._dt, self._limit, self._lag = dt, robot.effort_limit, options.lag_compensation
        self._slew, rate = slew_limits(robot, options), min(_BRAKING_RATE, 0.8 / dt)
        self._full_rate = rate * slew_pace(robot, options, CREEP * rate**2, rate)
        self._senses, self._adapting = senses or tuple(new_senses(robot)), options.adapt
        self._drives = Dynamics(robot.uncalibrated().bodies) if options.drives_add_gravity else None
        self._plain = not (self._lag or self._slew is not None or self._drives)
        self.retune(Gains(options.kp, 2 * options.kp**0.5, 0.0, 0.0), 1.0)
        self.barrier: Barrier | None = None
        self.yielding = False
        """Whether the law is a spring, whose give the help with friction must not spoil."""
        self.flags = 0
        """What `protect` had to do at the last step."""
        self.command: Array | None = None
        """The last command."""
        self.applied = np.zeros(robot.n)
        """What the drives should be applying by now, with any gravity that they add."""
        self._output = self._load = self.applied
        self._scratch = np.zeros((12 + robot.n, robot.n))

    @property
    def asked(self) -> Array:
        """The last effort, less the load: about what the law gave."""
        return self.applied - self._load

    def retune(self, gains: Gains, pace: float) -> None:
        """Take the law's gains, and slow the braking as they were slowed."""
        self._kp, self._kv, self._braking_rate = gains.kp, gains.kv, self._full_rate * pace

    def restart(self) -> None:
        """Forget the last command."""
        self.command = None
        if self.barrier:
            self.barrier.restart()

    def take_over(self, other: "Safety") -> None:
        """Carry on from another's last command."""
        self.command, self.applied, self._output = other.command, other.applied, other._output
        self._load = other._load

    def added(self, q: Array) -> Array:
        """What the drives add by themselves."""
        if self._drives is None:
            return np.zeros(len(q))
        return np.nan_to_num(self._drives.update(q, np.zeros(len(q))).gravity)

    def apply(
        self, u: Array, load: Array, dynamics: Dynamics, q: Array, dq: Array, elapsed: float,
        goal: int = NO_PUSH,
    ) -> Array:  # fmt: skip
        """Turn what a law asks for, plus the load to carry, into a command. ``u`` is consumed."""
        self._load = load
        if self.barrier:
            self.barrier.apply(u, load, dynamics, q, dq, (self._senses, self._braking_rate))
        loop = self._braking_rate, self._kp, self._kv, elapsed, goal, self._adapting, self.yielding
        self.flags = protect(dynamics.terms, self._senses, loop, q, dq, load, u, self._scratch)
        if self._plain:
            self.command = self.applied = self._output = u
            return u.copy()

        added, limit = self.added(q), self._limit
        if self.command is None:
            holding = np.clip(np.nan_to_num(dynamics.gravity), -limit, limit)
            self.command = self._output = np.clip(holding - added, -limit, limit)
        period = elapsed or self._dt
        gain = lowpass_gain(self._lag, period)
        change = lowpass_input(self._output, u - added, gain) - self._output
        room = np.maximum(limit - np.sign(change) * (self._output + added), 0.0)
        u = self._output + _within(change, room)
        if self._slew is not None:
            u = self.command + _within(u - self.command, self._slew * period)
        self.command = np.clip(u, -limit, limit)
        self._output = self._output + gain * (self.command - self._output)
        self.applied = self._output + added
        return self.command.copy()


def _within(change: Array, room: Array) -> Array:
    """Shrink a change as a whole. Clipping one joint would throw a lighter one about."""
    size = np.abs(change)
    over = size > room + 1e-12
    return change * (room[over] / size[over]).min() if over.any() else change
