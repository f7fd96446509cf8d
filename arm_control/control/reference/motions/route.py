"""The motion round obstacles, which is planned as the arm brakes and shortened as it is driven."""

import copy
from collections.abc import Generator
from typing import Any, NamedTuple, cast

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Segment, StartState, rest_at
from arm_control.control.reference.motions.planned import KEPT, Planned
from arm_control.control.work import SLICED_FOR, Job
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.paths.clearances import is_free, nearest_at, path_clearances
from arm_control.planning.paths.flow import Flow, Shortcuts
from arm_control.planning.paths.planner import WORK_PER_SECOND, Planner
from arm_control.planning.timing.curves import Curve

# The planner's work in one slice, which takes a quarter of a control step.
_SLICE = SLICED_FOR / 4 * WORK_PER_SECOND
# The search gives up after this time, in s, many times what the hardest benchmark problem takes.
_PATIENCE = 6.0
# The fractions of the margin that a path which was planned earlier may turn out to keep.
_SHARES = (1.0, 0.5, 0.2)


class _Found(NamedTuple):
    """The result of a search that has succeeded."""

    flow: Flow
    path: Array
    clearances: Array
    share: float
    """The fraction of the margin that the path keeps."""


class Route(Planned):
    """A motion along a planned, collision-free path.

    A shortcut from a moving state joins the route to the motion that is under way.

    Args:
        goal: The joint positions to reach, in rad or m, shape (n,).
        solver: The inverse kinematics of a point or a pose, which may offer other goals, or None.
        start: The state from which the motion begins.
        seed: The seed of the planner's random numbers.
        way: A path to the goal from about here, shape (k, n). If it is free, none is searched for.
    """

    free_way = True
    portable = False

    def __init__(
        self,
        goal: Array,
        solver: IKSolver | None,
        start: StartState,
        seed: int,
        way: Array | None = None,
    ) -> None:
        super().__init__(start)
        self.segment = Segment(rest_at(goal))
        self.solver = solver
        self._seed = seed
        self._ready = way
        self._shortening: Job[Any] | None = None
        self.remark = "the straight way is blocked; going round"

    def plan(self) -> Setpoint:
        """Search for a path, again and again for a while if the scene keeps changing."""
        self._deadline = self._t + _PATIENCE
        return self._begin_search()

    def _begin_search(self) -> Setpoint:
        self._planned_in = world = self._known()
        return self._during(self._search(world.copy(), self._curve), self._end_search)

    def _end_search(self) -> Setpoint:
        return self._enter_next_step(self._accept)

    def _accept(self) -> Setpoint:
        found = self._job.result()
        if isinstance(found, str):
            self.problem = found
        elif self._begin(found):
            return self._follow()
        elif self._t > self._deadline:
            self.problem = "the scene changes faster than a way to the target is found"
        return self._enter(self._drive) if self.problem else self._begin_search()

    def _known(self) -> World:
        assert self._world is not None
        return self._world

    def _search(self, world: World, lead: Curve) -> Generator[None, None, _Found | str]:
        """Return the motion with its waypoints and clearances, or why there is none."""
        path, share = self._still_free(world, lead.end)
        if path is None:
            goal = self.solver.copy_for(world) if self.solver else self.segment.goal.joints
            planner = Planner(world, lead.end, goal, self._seed, _SLICE)
            for count, _ in enumerate(planner.slices()):
                yield
                if count * SLICED_FOR > _PATIENCE and not planner.met:
                    break
            path, share = planner.path, planner.share
            if path is None:
                return planner.problem or f"no way to the target was found in {_PATIENCE:g} s"
        clearances = path_clearances(world, nearest_at(world, path[[0, -1]]), share)
        flow = Flow(world, clearances, self._start.limits, lead, path, self._seed)
        return _Found(flow, path, clearances, share)

    def _still_free(self, world: World, start: Array) -> tuple[Array | None, float]:
        """Return the earlier path, begun at ``start``, if it will do, and its share of margin."""
        if self._ready is not None:
            path = np.array([start, *self._ready[1:]])
            nearest = nearest_at(world, path[[0, -1]])
            for share in _SHARES:
                if is_free(world, path_clearances(world, nearest, 0.99 * share), path):
                    return path, share
        return None, 0.0

    def _begin(self, found: _Found) -> bool:
        """Set off along a path, unless the scene has changed meanwhile so as to block it."""
        world = self._known()
        self._flow, path, clearances, self._share = found
        if world is not self._planned_in:
            clearances = self._clearances(world, path[0], path[-1])
            if not is_free(world, KEPT * clearances, path):
                return False
        self.segment = Segment(rest_at(path[-1]))
        self.margins = KEPT * clearances
        self._set_off(self._flow.curve)
        return True

    def _follow(self) -> Setpoint:
        return self._enter_next_step(self._improve) if self._t < self._curve.ends else self._end()

    def _improve(self) -> Setpoint:
        """Follow the route, while the worker looks for shortcuts in what lies ahead."""
        worker = self._planning.worker
        changed = None
        if self._planned_in is not self._world and self._world and self.margins is not None:
            # The last job may yet change its own flow, which is for the last world.
            self._planned_in = self._world
            self._flow = copy.copy(self._flow)
            self._flow.curve = self._curve
            self._shortening = None
            changed = (self._world, self.margins / KEPT)
        self._flow.now = self._t + worker.latency
        if not self._shortening:
            shortcuts = Shortcuts(self._flow, LONGEST_DELAY, changed)
            self._shortening = self._planning.start(cast(Generator[None, None, None], shortcuts))
        worker.attend(self._shortening, self._elapsed)
        self._curve = self._flow.curve
        return self._follow()
