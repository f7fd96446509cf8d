"""A stop: braking as hard as the drives allow, then holding."""

import numpy as np

from arm_control.control.gains import slew_limits
from arm_control.control.reference.courses.course import Course, Leg, Outset, rest_at
from arm_control.control.reference.setpoint import Setpoint
from arm_control.maths.arrays import Array

_SHARE = 0.7  # of the effort that gravity leaves
_SHORTEST, _OVERRUN = 0.01, 0.3  # s


class Brake(Course):
    """Slows all joints together. The goal floats with the arm, so that it need not turn back."""

    def __init__(self, outset: Outset) -> None:
        robot, q, self._dq, self._start = outset.robot, outset.q, outset.dq.copy(), outset.t
        momentum, limit = np.abs(robot.mass_matrix(q) @ self._dq), robot.effort_limit
        spare = np.maximum(limit - np.abs(np.nan_to_num(robot.gravity(q))), 0.1 * limit)
        times = momentum / (_SHARE * spare)
        if (rates := slew_limits(robot, outset.options)) is not None:
            times = np.maximum(times, np.sqrt(6 * momentum / rates))
        self._duration = min(np.nan_to_num(times).max(initial=_SHORTEST), 10.0)
        self._limits, self._units = robot.limits_from(q), robot.survey.units
        self.leg, self.timed = Leg(rest_at(q)), True

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """An even ramp of velocity; then damping, for an arm that is heavier than its model."""
        if not self.timed:
            return self.leg.goal
        left = 1 - (t - self._start) / self._duration
        onwards = (dq * np.sign(self._dq) / self._units).max() > 0.02
        self.timed = left > 0 or (onwards and t < self._start + self._duration + _OVERRUN)
        self.leg = Leg(rest_at(np.clip(q, *self._limits)))
        motion = self.leg.goal.motion.copy()
        if left > 0:
            motion[1], motion[2] = left * self._dq, -self._dq / self._duration
        return Setpoint(motion, self.leg.goal.joints, moving=self.timed)
