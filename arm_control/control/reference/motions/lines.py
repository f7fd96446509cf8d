"""Straight lines for the tip, which are kept to or not begun."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.brake import CHORD
from arm_control.control.reference.motions.motion import Segment, StartState, rest_at
from arm_control.control.reference.motions.planned import KEPT, SHOWN, Planned
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import POSITION_TOLERANCE
from arm_control.planning.lines.plan import SPEED, LinePlanner
from arm_control.planning.paths.clearances import is_free, least_clearances
from arm_control.planning.target import Target
from arm_control.planning.timing.curves import Curve, chained, straight
from arm_control.planning.timing.limits import Limits
from arm_control.settings.vocabulary import ControlOptions

_SAME_START = 0.005  # rad: from so near, the arm steps over to where a ready plan begins


class Course(NamedTuple):
    """How the tip is to go through its targets."""

    speed: float | None = None
    """With None it is ``max_speed`` if that was given, m/s."""
    blend: float = 0.0
    arc: bool = False
    """Whether it is along the arc through two of them."""
    may_turn: bool = False
    """Whether an arm of few joints may miss the last orientation, as far as they force it to."""


class LinePlan(NamedTuple):
    """Lines or an arc as they were planned. It never changes."""

    start: Array
    curve: Curve | None
    """The motion, or None if there can be none."""
    message: str
    world: World | None
    """The world in which it is free."""
    margins: Array | None
    """The clearance for each pair of that world to keep along it, m."""
    missed: str = ""
    """By how much an arm of few joints misses the last orientation; empty if it does not."""


def plan_lines(
    robot: Robot, q: Array, targets: list[Target], course: Course, options: ControlOptions,
    limits: Limits, world: World | None,
) -> Generator[None, None, LinePlan]:  # fmt: skip
    """Plan from rest at ``q``, in slices. This is a job for the worker."""
    planner = LinePlanner(robot, q, targets, course.speed or options.speed_cap or SPEED, limits)
    shapes = planner.arc() if course.arc else planner.lines(course.blend, POSITION_TOLERANCE / 2)
    yield from planner.slices(shapes, world and world.copy())
    known = world and planner.nearest is not None
    margins = KEPT * least_clearances(world, planner.nearest) if known else None  # type: ignore[arg-type]
    insists = planner.curve and targets[-1].orientation is not None and not course.may_turn
    missed = planner.missed_orientation() if insists else ""
    return LinePlan(q, planner.curve, planner.message, world, margins, missed)


class AlongLines(Planned):
    """The arm comes to rest first."""

    def __init__(
        self, targets: list[Target], start: StartState, course: Course, plan: LinePlan | None
    ) -> None:
        super().__init__(start)
        self._targets, self._course, self._plan = targets, course, plan

    def run(self) -> Iterator[Setpoint]:
        """Check the whole path, and only then follow it."""
        yield from self._slow_down()
        self.segment, self.remark = Segment(self._held), "checking the path"
        lead = self._curve
        plan, curve = yield from self._during(self._planned(lead, self._world))
        self.remark, self.margins, world = plan.message, plan.margins, self._world
        if not curve:
            self.problem = plan.message
        else:
            self._set_off(curve)
            if world and world is not plan.world and not self.still_clear(world):
                self._curve = lead
                self.problem = "the path is not begun: an obstacle has come in its way"
            else:
                self.segment = Segment(rest_at(curve.end))
        yield from self._drive()
        self.problem = self.problem or plan.missed

    def _planned(
        self, lead: Curve, world: World | None
    ) -> Generator[None, None, tuple[LinePlan, Curve | None]]:
        """Return the plan, and the whole motion from the start of braking."""
        start, plan, parts = self._start, self._plan, [lead]
        off = np.abs((plan.start - lead.end) / start.robot.survey.units).max() if plan else np.inf
        if not plan or off > _SAME_START:
            given = self._targets, self._course, start.options, start.limits, world
            plan = yield from plan_lines(start.robot, lead.end, *given)
        elif off:
            parts.append(straight(0.0, lead.end, plan.start, start.limits))
        return plan, plan.curve and chained([*parts, plan.curve])

    def _prove(self, world: World, curve: Curve) -> tuple[Array, bool]:
        """A path that is given may come nearer to things than the margin, but may not touch."""
        ahead = curve.rows(np.linspace(self._t, curve.ends, SHOWN))[0]
        nearest = np.min([world.distances(q) for q in ahead], axis=0)
        path = curve.rows(curve.grid(CHORD, self._t))[0]
        free = is_free(world, np.full(len(world), TOUCHING), path)
        return KEPT * least_clearances(world, nearest), free
