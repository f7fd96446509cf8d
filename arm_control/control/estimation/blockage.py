"""Telling an obstacle from a load. At first they feel the same, but only a load gives way."""

import math
from collections import deque
from typing import Any, Protocol

import numpy as np

from arm_control.control.estimation.sensing import Senses
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot

PERIOD = 0.02
"""The time between looks, s."""
_SOON, _SURE = 0.16, 0.7  # s without headway: with much effort added, and without
_MUCH = 0.15  # of a drive's strength
_KEPT = 0.1  # s between the memories that can be gone back to


class Learner(Protocol):
    """Adaptation, or integral action."""

    def memory(self) -> Any:
        """A copy of what has been learned."""

    def recall(self, memory: Any) -> None:
        """Go back to it."""


class Blockage:
    """When learning brings the tip no nearer, it is undone, and waits until the tip is free."""

    def __init__(self, robot: Robot, learner: Learner) -> None:
        self._robot, self._learner, self._strength = robot, learner, robot.strength
        self._memories = deque([learner.memory()], maxlen=2)
        self.touching, self._time, self._kept = False, 0.0, 0.0
        self._effort = np.zeros(robot.n)

    def renew(self) -> None:
        """A new target may lead away."""
        self.touching, self._time = False, 0.0

    def look(self, senses: Senses, q: Array, applied: Array, rates: tuple[float, float]) -> None:
        """``rates`` are kp / kv, and how fast the learner would close a load's gap, 1/s.

        While that is zero nothing pushes, and a lack of headway is no sign of an obstacle.
        """
        joints, J, size = senses.joints, self._robot.jacobian(q)[:3], self._robot.survey.size
        wanted, actual = J @ joints["wanted"], J @ joints["smooth"]
        gap = math.hypot(*wanted) / rates[0]
        headway = abs(actual @ wanted) / (gap * rates[0] + 1e-12)
        if gap > 0.005 * size + 3 * joints["step"].max() and headway < min(
            0.3 * rates[1] * gap, 0.1 * size
        ):
            if not self._time:
                self._effort = applied
            self._time += PERIOD
            much = (np.abs(applied - self._effort) > _MUCH * self._strength).any()
            if not self.touching and self._time > (_SOON if much else _SURE):
                self.touching = True
                self._learner.recall(self._memories[0])
        elif self.touching:
            self.touching = gap > 0.002 * size and actual @ wanted < 0.5 * (gap * rates[0]) ** 2
            self._time *= self.touching
        else:
            self._time, self._kept = max(self._time - 2 * PERIOD, 0.0), self._kept + PERIOD
            if self._kept >= _KEPT and not self._time:
                self._memories.append(self._learner.memory())
                self._kept = 0.0
