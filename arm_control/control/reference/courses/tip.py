"""A point or a pose for the tip."""

import numpy as np

from arm_control.control.reference.courses.course import Course, Leg, Outset, rest_at
from arm_control.control.reference.setpoint import Setpoint
from arm_control.maths.arrays import Array
from arm_control.planning.ik.search import Search
from arm_control.planning.target import Target


class ToTip(Course):
    """Aims at the nearest pose that the arm can take, which it goes on looking for as it moves."""

    search: Search

    def __init__(self, target: Target, outset: Outset) -> None:
        self._in_task_space, start = outset.directions is not None, outset.q
        # The classic modes chase the target itself, to show what a singularity does to them.
        self._as_given = outset.options.singularity != "smooth"
        drift = outset.stream.add(outset.t, target)
        if drift and outset.previous and not self._in_task_space:
            start = outset.previous.leg.goal.joints  # A stream must stay on one branch.
        self.search = Search(
            outset.robot, target, start, outset.directions, None if drift else outset.world
        )
        follows = drift and not self.search.shortfall()
        drift = drift._replace(rates=self._rates(drift.rates)) if drift and follows else None
        self.leg, self._fresh = Leg(self._goal(), drift), True

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Spend one slice on the search, unless this step has begun it."""
        if not self._fresh and not self.search.done and self.search.advance():
            self.leg = self.leg._replace(goal=self._goal())
        self._fresh = False
        return super().setpoint(t, q, dq) if self.leg.drift else self.leg.goal

    def _goal(self) -> Setpoint:
        best = self.search.best
        if not self._in_task_space:
            return rest_at(best.q)
        aim, motion = self.search if self._as_given else best, np.zeros((3, 6))
        motion[0, :3] = aim.position
        return Setpoint(motion, best.q, aim.rotation)

    def _rates(self, rates: Array) -> Array:
        """The tip's velocity and acceleration, in the setpoint's coordinates."""
        size = rates.shape[1]
        if self._in_task_space:
            return np.hstack([rates, np.zeros((2, 6 - size))])
        robot, q = self.search.robot, self.search.best.q
        J, units = robot.jacobian(q)[:size], robot.survey.units
        scaled = J * units
        damping = (0.01 * robot.survey.size) ** 2 * np.eye(size)
        inverse = np.linalg.solve(scaled @ scaled.T + damping, scaled).T * units[:, None]
        dq = inverse @ rates[0]
        dJ = (robot.jacobian(q + 1e-6 * dq)[:size] - J) / 1e-6
        return np.array([dq, inverse @ (rates[1] - dJ @ dq)])
