"""A way round obstacles: planned as the arm brakes, and made quicker as it is driven."""

import copy
from collections.abc import Generator, Iterator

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
from arm_control.planning.timing.curves import Curve

_SLICE = SLICED_FOR / 4 * WORK_PER_SECOND
_PATIENCE = 6.0  # s of slices: many times what the hardest benchmark problem takes
_SHARES = (1.0, 0.5, 0.2)  # of the margin that a path which was planned before may turn out to keep


class Route(Planned):
    """A shortcut from a moving state joins the route to the motion that is under way."""

    free_way, portable = True, False

    def __init__(
        self, goal: Array, solver: IKSolver | None, start: StartState, seed: int,
        way: Array | None = None,
    ) -> None:  # fmt: skip
        """``way`` is a path to the goal from about here. If it is free, none is searched for."""
        super().__init__(start)
        self.segment, self.solver, self._seed = Segment(rest_at(goal)), solver, seed
        self._ready = way

    def run(self) -> Iterator[Setpoint]:
        """Brake, plan, and follow the path."""
        self.remark = "the straight way is blocked; going round"
        yield from self._slow_down()
        deadline = self._t + _PATIENCE
        while not self.problem:
            world = self._known()
            found = yield from self._during(self._search(world.copy(), self._curve))
            yield self._now()
            if isinstance(found, str):
                self.problem = found
            elif self._begin(world, *found):
                yield from self._improve(world, found[0])
                return
            elif self._t > deadline:
                self.problem = "the scene changes faster than a way to the target is found"
        yield from self._drive()

    def _known(self) -> World:
        assert self._world is not None
        return self._world

    def _search(
        self, world: World, lead: Curve
    ) -> Generator[None, None, tuple[Flow, Array, Array] | str]:
        """Return the motion with its waypoints and clearances, or why there is none."""
        path = self._still_free(world, lead.end)
        if path is None:
            goal = self.solver.copy_for(world) if self.solver else self.segment.goal.joints
            planner = Planner(world, lead.end, goal, self._seed, _SLICE)
            for count, _ in enumerate(planner.slices()):
                yield
                if count * SLICED_FOR > _PATIENCE and not planner.met:
                    break
            if (path := planner.path) is None:
                return planner.problem or f"no way to the target was found in {_PATIENCE:g} s"
            self._share = planner.share
        clearances = self._clearances(world, path[0], path[-1])
        return Flow(world, clearances, self._start.limits, lead, path, self._seed), path, clearances

    def _still_free(self, world: World, start: Array) -> Array | None:
        """Return the path that was planned before, moved to begin at ``start``, if it will do."""
        if self._ready is None:
            return None
        path = np.array([start, *self._ready[1:]])
        nearest = nearest_at(world, path[[0, -1]])
        for self._share in _SHARES:
            if is_free(world, path_clearances(world, nearest, 0.99 * self._share), path):
                return path
        return None

    def _begin(self, planned_in: World, flow: Flow, path: Array, clearances: Array) -> bool:
        """Set off along a path, unless the scene has changed meanwhile so as to block it."""
        if (world := self._known()) is not planned_in:
            clearances = self._clearances(world, path[0], path[-1])
            if not is_free(world, KEPT * clearances, path):
                return False
        self.segment, self.margins = Segment(rest_at(path[-1])), KEPT * clearances
        self._set_off(flow.curve)
        return True

    def _improve(self, world: World, flow: Flow) -> Iterator[Setpoint]:
        worker, job = self._planning.worker, None
        while self._t < self._curve.ends:
            yield self._now()
            changed = None
            if world is not self._world and self._world and self.margins is not None:
                # The last job may yet change its own flow, which is for the last world.
                world, flow, job = self._world, copy.copy(flow), None
                flow.curve, changed = self._curve, (world, self.margins / KEPT)
            flow.now = self._t + worker.latency
            job = job or self._planning.start(_shortcuts(flow, changed))
            worker.attend(job, self._elapsed)
            self._curve = flow.curve


def _shortcuts(flow: Flow, changed: tuple[World, Array] | None) -> Generator[None, None, None]:
    """Make a flow quicker, with the world and the clearances that it has ``changed`` to."""
    if changed:
        flow.prover = Prover(changed[0].copy(), changed[1])
    yield from flow.slices(LONGEST_DELAY)
