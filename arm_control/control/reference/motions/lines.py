"""Straight lines for the tip, which are kept to or not begun."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Segment, StartState, rest_at
from arm_control.control.reference.motions.planned import KEPT, Planned
from arm_control.geometry.world import TOUCHING, World
from arm_control.planning.ik.search import POSITION_TOLERANCE
from arm_control.planning.lines.plan import SPEED, LinePlanner
from arm_control.planning.paths.clearances import is_free, least_clearances
from arm_control.planning.target import Target
from arm_control.planning.timing.curves import chained

_CHORD = 0.02  # s of a line that may be taken as straight in joint space, in a changed scene


class Course(NamedTuple):
    """How the tip is to go through its targets."""

    speed: float | None = None
    """With None it is ``max_speed`` if that was given, m/s."""
    blend: float = 0.0
    arc: bool = False
    """Whether it is along the arc through two of them."""


class AlongLines(Planned):
    """The arm comes to rest first."""

    def __init__(self, targets: list[Target], start: StartState, course: Course = Course()) -> None:  # noqa: B008
        super().__init__(start)
        self._targets, self._course = targets, course

    def run(self) -> Iterator[Setpoint]:
        """Check the whole path, and only then follow it."""
        start = self._start
        yield from self._slow_down()
        speed, world = self._course.speed or start.options.speed_cap or SPEED, self._world
        planner = LinePlanner(start.robot, self._curve.end, self._targets, speed, start.limits)
        self.segment, self.remark = Segment(self._held), "checking the path"
        course = self._course
        shapes = (
            planner.arc() if course.arc else planner.lines(course.blend, POSITION_TOLERANCE / 2)
        )
        yield from self._during(planner.slices(shapes, world))
        lead, self.remark = self._lead(), planner.message
        if planner.curve:
            self._curve, self.planning = chained([lead, planner.curve]), False
            if world and planner.nearest is not None:
                self.margins = KEPT * least_clearances(world, planner.nearest)
        if not planner.curve:
            self.problem = planner.message
        elif self._world is not world and self._world and not self.still_clear(self._world):
            self._curve, self.problem = (
                lead,
                "the path is not begun: an obstacle has come in its way",
            )
        else:
            self.segment = Segment(rest_at(self._curve.end))
        yield from self._drive()

    def still_clear(self, world: World) -> bool | None:
        """A path that is given may come nearer to things than the margin, but may not touch."""
        self._world = world
        if self.planning or not self.timed:
            return None
        nearest = np.min([world.distances(q) for q in self.ahead], axis=0)
        self.margins = KEPT * least_clearances(world, nearest)
        path = self._curve.rows(self._curve.grid(_CHORD, self._t))[0]
        return is_free(world, np.full(len(world), TOUCHING), path)
