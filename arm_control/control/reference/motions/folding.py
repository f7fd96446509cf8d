"""The slow, straight motion by which an arm leaves its rest, or settles into it."""

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.control.reference.motions.planned import Planned
from arm_control.control.reference.task import Task
from arm_control.geometry.world import SKIN
from arm_control.maths.arrays import Array
from arm_control.planning.target import Target
from arm_control.planning.timing.curves import chained, for_line, straight

# No joint turns faster than this, in rad/s, since the arm ends or begins in contact.
_SPEED = 0.4


class Fold(Task):
    """The task of moving along a line in joint space, whose contacts are known to be harmless.

    Args:
        goal: The joint positions at the end of the line, in rad or m, shape (n,).
    """

    def __init__(self, goal: Array) -> None:
        self.target = Target(joints=goal)
        self._goal = goal

    def begin(self, start: StartState) -> Motion:
        """Return a motion that comes to rest, and then follows the line."""
        return _Folding(self._goal, start)


class _Folding(Planned):
    """The motion of a `Fold`."""

    def __init__(self, goal: Array, start: StartState) -> None:
        super().__init__(start)
        self._goal = goal

    def plan(self) -> Setpoint:
        """Set off along the line, on which each pair may come as near as it is at either end."""
        robot, limits = self._start.robot, self._start.limits
        ends = self._curve.end, self._goal
        limits = limits._replace(speed=np.minimum(limits.speed, _SPEED * robot.survey.units))
        if world := self._world:
            nearest = np.minimum(*map(world.distances, ends))
            self.margins = np.minimum(world.margins, nearest - SKIN)
        self.segment = Segment(rest_at(self._goal))
        self._set_off(chained([self._curve, straight(0.0, *ends, for_line(robot, limits, *ends))]))
        return self._enter(self._drive)
