"""The motion along straight lines of the tip, which is begun only if the whole path is feasible."""

from collections.abc import Generator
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

# From within this distance, in rad, the arm steps over to where a ready plan begins.
_SAME_START = 0.005


class LineOptions(NamedTuple):
    """The options for how the tip goes through its targets."""

    speed: float | None = None
    """The tip's speed, in m/s. None selects ``max_speed`` if that was given, or else a default."""
    blend: float = 0.0
    """The distance from a corner within which it is rounded, in m.

    With zero, the tip stops there.
    """
    arc: bool = False
    """Whether the tip follows the arc through two targets, instead of lines."""
    may_turn: bool = False
    """Whether an arm of few joints may miss the last orientation, as far as they force it to."""


class LinePlan(NamedTuple):
    """The result of planning lines or an arc, which never changes."""

    start: Array
    curve: Curve | None
    """The motion, or None if there can be none."""
    message: str
    world: World | None
    """The collision world in which the curve is free."""
    margins: Array | None
    """The clearance for each collision pair of that world to keep along the curve, in m."""
    missed: str = ""
    """The message that says by how much an arm of few joints misses the last orientation, if so."""


def plan_lines(
    robot: Robot,
    q: Array,
    targets: list[Target],
    line_options: LineOptions,
    options: ControlOptions,
    limits: Limits,
    world: World | None,
) -> Generator[None, None, LinePlan]:
    """Plan lines or an arc from rest. This generator yields between slices, as a worker's job.

    Args:
        robot: The model of the arm.
        q: The joint positions to start from, in rad or m, shape (n,).
        targets: The points or poses to pass through, in the root link's frame.
        line_options: The speed, the blend at corners, and whether the path is an arc.
        options: The controller's settings.
        limits: The joints' kinematic limits.
        world: The collision world to keep clear of, if any.

    Returns:
        The plan. If the path is not feasible, its ``curve`` is None and its ``message`` says why.
    """
    planner = LinePlanner(
        robot, q, targets, line_options.speed or options.speed_cap or SPEED, limits
    )
    shapes = (
        planner.arc()
        if line_options.arc
        else planner.lines(line_options.blend, POSITION_TOLERANCE / 2)
    )
    yield from planner.slices(shapes, world and world.copy())
    known = world and planner.nearest is not None
    margins = KEPT * least_clearances(world, planner.nearest) if known else None  # type: ignore[arg-type]
    insists = planner.curve and targets[-1].orientation is not None and not line_options.may_turn
    missed = planner.missed_orientation() if insists else ""
    return LinePlan(q, planner.curve, planner.message, world, margins, missed)


class AlongLines(Planned):
    """A motion that brings the arm to rest, plans lines or an arc for the tip, and follows them."""

    def __init__(
        self,
        targets: list[Target],
        start: StartState,
        line_options: LineOptions,
        plan: LinePlan | None,
    ) -> None:
        super().__init__(start)
        self._targets, self._line_options, self._plan = targets, line_options, plan
        self._missed = ""

    def plan(self) -> Setpoint:
        """Check the whole path before any of it is followed."""
        self.segment = Segment(self._held)
        self.remark = "checking the path"
        return self._during(self._planned(self._curve, self._world), self._begin)

    def _begin(self) -> Setpoint:
        """Set off along the path, unless it is not feasible or the scene has come to block it."""
        lead, world = self._curve, self._world
        plan, curve = self._job.result()
        self.remark = plan.message
        self.margins = plan.margins
        self._missed = plan.missed
        if not curve:
            self.problem = plan.message
        else:
            self._set_off(curve)
            if world and world is not plan.world and not self.still_clear(world):
                self._curve = lead
                self.problem = "the path is not begun: an obstacle has come in its way"
            else:
                self.segment = Segment(rest_at(curve.end))
        return self._enter(self._drive)

    def _end(self) -> Setpoint:
        self.problem = self.problem or self._missed
        return super()._end()

    def _planned(
        self, lead: Curve, world: World | None
    ) -> Generator[None, None, tuple[LinePlan, Curve | None]]:
        """Return the plan, and the whole motion from the start of braking."""
        start, plan = self._start, self._plan
        parts = [lead]
        off = np.abs((plan.start - lead.end) / start.robot.survey.units).max() if plan else np.inf
        if not plan or off > _SAME_START:
            given = self._targets, self._line_options, start.options, start.limits, world
            plan = yield from plan_lines(start.robot, lead.end, *given)
        elif off:
            parts.append(straight(0.0, lead.end, plan.start, start.limits))
        return plan, plan.curve and chained([*parts, plan.curve])

    def _prove(self, world: World, curve: Curve) -> tuple[Array, bool]:
        """Return margins, and whether the curve is free.

        It may pass inside the margin, not touch.
        """
        ahead = curve.rows(np.linspace(self._t, curve.ends, SHOWN))[0]
        nearest = np.min([world.distances(q) for q in ahead], axis=0)
        path = curve.rows(curve.grid(CHORD, self._t))[0]
        free = is_free(world, np.full(len(world), TOUCHING), path)
        return KEPT * least_clearances(world, nearest), free
