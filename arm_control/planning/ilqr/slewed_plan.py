"""This module plans a reach within ``effort_rate_limit``, one iLQR iteration at a time."""

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ilqr.descent import UNFINISHED, descend
from arm_control.planning.ilqr.replanner import LATE, scaled_reach
from arm_control.planning.ilqr.slewed import SlewedReach, least_duration, smooth_guess
from arm_control.planning.splines import b_spline
from arm_control.settings.vocabulary import ControlOptions

# With these numbers an iteration fits in a control step, and all are done within a knot.
_KNOTS = 24
_ITERATIONS = 8
# The plan uses this share of the limit, and leaves the rest for feedback.
_SHARE = 0.7


class SlewedPlan:
    """This plan is like a `Replanner`'s, but arrives late if it must, and is made only once.

    ``rates`` has each effort's highest rate of change, in N·m/s or N/s. The knots are the control
    points of a cubic B-spline, whose efforts ramp from knot to knot.
    """

    def __init__(
        self,
        robot: Robot,
        options: ControlOptions,
        rates: Array,
        t: float,
        q: Array,
        dq: Array,
        goal: Array,
        arrival: float,
    ) -> None:
        asked = arrival - t
        duration = least_duration(robot.bodies, np.r_[q, dq], goal, _SHARE * rates, asked)
        self.goal = goal
        self.arrival = t + duration
        self._start = t
        self._iterations = 0
        self.problem = f"{LATE}, to keep to effort_rate_limit" if duration > asked else ""
        self._h = h = duration / (_KNOTS + 2)
        reach = scaled_reach(robot, options, q, goal, h)
        self._before = np.array([q - h * dq, q])
        self.policy = smooth_guess(reach.bodies, np.r_[q + h * dq, dq], goal, h, _KNOTS)
        self._problem = SlewedReach(reach, _SHARE * rates * h, _KNOTS)

    def motion(self, t: float, q: Array, dq: Array) -> Array:
        """Improve the plan if it has iterations left.

        Returns:
            The planned position, velocity and acceleration at time ``t``, shape (3, n).
        """
        if self._iterations < _ITERATIONS:
            settled = descend(self._problem, self.policy, 1)[2] != UNFINISHED
            self._iterations = _ITERATIONS if settled else self._iterations + 1
        place = min((t - self._start) / self._h, _KNOTS + 2 - 1e-9)
        points = np.vstack([self._before, self.policy.x[:, : len(q)], [self.goal] * 2])
        return b_spline(points, place, self._h)
