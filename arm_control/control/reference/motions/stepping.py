"""The motion of steps, each of which goes its own length however soon or late the next comes."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.control.reference.motions.holding_back import share_within
from arm_control.control.reference.motions.jog import Jogging, Velocity
from arm_control.control.reference.motions.motion import StartState
from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY, STILL

# The lead point is at its goal within this, in rad or m, which is far under any encoder's count.
_ARRIVED = 1e-6
# What is overdue by more than this, in s, is left out, so that a pause stores no motion up.
_OVERDUE = 2 * LONGEST_DELAY


class TimedStep(NamedTuple):
    """The values of a `Velocity`, which count from ``start`` to ``end``, in s."""

    values: Array
    start: float
    end: float


class Stepping(Jogging):
    """A jog that moves a goal with no ramps, and brings the lead point to rest at that goal.

    A ramp thus delays a step, and never changes its length. Whatever else holds a jog back holds
    the goal back too, so it is not stored up.

    Args:
        steps: The steps in their order, by the stamps of the arm's states.
        frame: The frame of their velocities.
        start: The state from which the motion begins.
    """

    def __init__(self, steps: tuple[TimedStep, ...], frame: str, start: StartState) -> None:
        moving = [each for each in steps if each.values.any()]
        super().__init__(Velocity((moving or steps)[-1].values, frame), math.inf, start)
        self._steps = moving
        self._goal: Array = self._state[3].copy()
        self._goal_velocity: Array = 0 * self._goal
        self._counted: float = self._t + self._clock_offset
        """The time up to which the goal has taken the steps, in s."""
        self._span = 0.0
        before = start.previous
        if self._continues and isinstance(before, Stepping) and before._velocity.frame == frame:
            self._goal, self._goal_velocity = before._goal, before._goal_velocity
            self._counted = min(before._counted, steps[-1].end)
            self._holds, self._held = before._holds, before._held
            self._velocity = self._velocity if moving else before._velocity

    def _steer(self, now: float, span: float, since: float, q: Array) -> Array | None:
        """Move the goal by the steps that are due, and return the lead point's velocity."""
        self._span = span
        self.remark = ""
        self._move_goal(max(self._counted, now - _OVERDUE), now + span, q)
        remark = self.remark
        away = np.abs(self._goal - self._state[3]).max() > _ARRIVED
        under_way = away or any(each.end > now for each in self._steps)
        self._until = math.inf if under_way else -math.inf
        velocity = super()._steer(now, span, since, q)
        self.remark = remark
        return velocity

    def _move_goal(self, start: float, end: float, q: Array) -> None:
        """Move the goal as a jog would go in the parts of the steps between two times, in s."""
        parts = [max(min(each.end, end) - max(each.start, start), 0.0) for each in self._steps]
        if not (seconds := sum(parts)):
            self._goal_velocity = 0 * self._goal
            return
        self._counted = min(end, self._steps[-1].end)
        values = np.array(parts) @ [each.values for each in self._steps] / seconds
        if not values.any():
            return
        self._velocity = Velocity(values, self._velocity.frame)
        holds = [not part.any() for part in np.array_split(values, 2)]
        if self._of_tip and (holds != self._holds or self._held is None):
            self._holds, self._held = holds, self._robot.tip_pose(self._goal)
        halfway = self._goal + seconds / 2 * self._goal_velocity
        self._goal_velocity = super()._wanted(halfway, q, *self._constraints(self._goal, q))
        goal = self._goal + seconds * self._goal_velocity
        self._goal = goal.clip(*self._robot.limits_from(self._state[3]))

    def _wanted(self, at: Array, q: Array, rows: Array, most: Array) -> Array:
        """Return the fastest velocity towards the goal from which the lead point can stop there."""
        span, way = self._span, self._goal - self._state[3]
        # The acceleration and the speed are in shares of the way. Braking goes in steps of a span.
        braking = 1 / ((np.abs(way) / self._acceleration).max() + 1e-12)
        speed = min(max(math.sqrt(2 * braking) - braking * span / 2, braking * span), 1 / span)
        J = self._robot.jacobian(at)
        velocity = self._slowed(speed * way, J)
        allowed = velocity * share_within(velocity, rows, np.maximum(most, 0.0) + STILL)
        # The goal gives up what the lead point may not do.
        self._goal = self._goal + span * (allowed - velocity)
        return np.asarray(allowed)
