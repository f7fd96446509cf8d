"""The motion round obstacles, whose path is found and timed as the arm brakes."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Segment, StartState, rest_at
from arm_control.control.reference.motions.planned import KEPT, Planned
from arm_control.control.work import SLICED_FOR
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.paths.clearances import is_free, nearest_at, path_clearances
from arm_control.planning.paths.flow import Flow, Prover
from arm_control.planning.paths.planner import WORK_PER_SECOND, Planner
from arm_control.planning.timing.curves import Curve, chained
from arm_control.planning.timing.limits import Limits

# The planner's work in one slice, which takes a quarter of a control step.
_SLICE = SLICED_FOR / 4 * WORK_PER_SECOND
# The search gives up after this time, in s, many times what the hardest benchmark problem takes.
_PATIENCE = 6.0
# The fractions of the margin that a path which was planned earlier may turn out to keep.
_SHARES = (1.0, 0.5, 0.2)


class _Found(NamedTuple):
    """The result of a search that has succeeded."""

    world: World
    path: Array
    clearances: Array
    share: float
    """The fraction of the margin that the path keeps."""


class Route(Planned):
    """A motion along a planned, collision-free path.

    A shortcut from a moving state joins the route to the motion that is under way. From rest, the
    route does not depend on how long its planning takes.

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
        self.remark = "the straight way is blocked; going round"

    def plan(self) -> Setpoint:
        """Search for a path, again and again for a while if the scene keeps changing."""
        self._deadline = self._t + _PATIENCE
        return self._begin_search()

    def _begin_search(self) -> Setpoint:
        self._planned_in = world = self._known()
        return self._during(self._search(world.copy(), self._curve.end), self._end_search)

    def _end_search(self) -> Setpoint:
        found = self._job.result()
        if isinstance(found, str):
            self.problem = found
            return self._enter_next_step(self._drive)
        self._found: _Found = found
        return self._enter_next_step(self._begin_timing)

    def _known(self) -> World:
        assert self._world is not None
        return self._world

    def _search(self, world: World, start: Array) -> Generator[None, None, _Found | str]:
        """Return the path with its clearances, or why there is none."""
        path, share = self._still_free(world, start)
        if path is None:
            goal = self.solver.copy_for(world) if self.solver else self.segment.goal.joints
            planner = Planner(world, start, goal, self._seed, _SLICE)
            for count, _ in enumerate(planner.slices()):
                yield
                if count * SLICED_FOR > _PATIENCE and not planner.met:
                    break
            path, share = planner.path, planner.share
            if path is None:
                return planner.problem or f"no way to the target was found in {_PATIENCE:g} s"
        clearances = path_clearances(world, nearest_at(world, path[[0, -1]]), share)
        return _Found(world, path, clearances, share)

    def _still_free(self, world: World, start: Array) -> tuple[Array | None, float]:
        """Return the earlier path, begun at ``start``, if it will do, and its share of margin."""
        if self._ready is not None:
            path = np.array([start, *self._ready[1:]])
            nearest = nearest_at(world, path[[0, -1]])
            for share in _SHARES:
                if is_free(world, path_clearances(world, nearest, 0.99 * share), path):
                    return path, share
        return None, 0.0

    def _begin_timing(self) -> Setpoint:
        """Time the path: from rest, or from a little later on if the arm is still braking then."""
        self._leaves_at = self._t + self._planning.worker.latency + LONGEST_DELAY
        lead = self._curve if self._leaves_at < self._curve.ends else None
        since = self._leaves_at if lead else 0.0
        return self._during(_timed(self._found, self._start.limits, lead, since), self._end_timing)

    def _end_timing(self) -> Setpoint:
        """Set off, unless the timing is too late or the scene has changed so as to block it."""
        lead, curve, world = self._curve, self._job.result(), self._known()
        if self._leaves_at >= lead.ends:
            curve = chained([lead, curve])
        elif self._t > self._leaves_at:
            return self._enter_next_step(self._begin_timing)
        _, path, clearances, self._share = self._found
        if world is not self._planned_in:
            clearances = self._clearances(world, path[0], path[-1])
            if not Prover(world, KEPT * clearances).is_free(curve, min(self._t, lead.ends)):
                self._ready = path
                return self._enter_next_step(self._search_again)
        self.segment = Segment(rest_at(path[-1]))
        self.margins = KEPT * clearances
        self._set_off(curve)
        return self._enter(self._drive)

    def _search_again(self) -> Setpoint:
        if self._t <= self._deadline:
            return self._begin_search()
        self.problem = "the scene changes faster than a way to the target is found"
        return self._enter(self._drive)


def _timed(
    found: _Found, limits: Limits, lead: Curve | None, since: float
) -> Generator[None, None, Curve]:
    """Time a path in slices, as a job for the worker."""
    flow = Flow(found.world, found.clearances, limits, found.path, lead)
    yield from flow.slices(since, _SLICE)
    return flow.curve
