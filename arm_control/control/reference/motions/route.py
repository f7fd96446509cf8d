"""The motion round obstacles, which is planned as the arm brakes and shortened as it is driven."""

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

# The planner's work in one slice, which takes a quarter of a control step.
_SLICE = SLICED_FOR / 4 * WORK_PER_SECOND
# The search gives up after this time, in s, many times what the hardest benchmark problem takes.
_PATIENCE = 6.0
# The fractions of the margin that a path which was planned earlier may turn out to keep.
_SHARES = (1.0, 0.5, 0.2)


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
            path = planner.path
            if path is None:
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
        for share in _SHARES:
            self._share = share
            if is_free(world, path_clearances(world, nearest, 0.99 * self._share), path):
                return path
        return None

    def _begin(self, planned_in: World, flow: Flow, path: Array, clearances: Array) -> bool:
        """Set off along a path, unless the scene has changed meanwhile so as to block it."""
        world = self._known()
        if world is not planned_in:
            clearances = self._clearances(world, path[0], path[-1])
            if not is_free(world, KEPT * clearances, path):
                return False
        self.segment = Segment(rest_at(path[-1]))
        self.margins = KEPT * clearances
        self._set_off(flow.curve)
        return True

    def _improve(self, world: World, flow: Flow) -> Iterator[Setpoint]:
        """Yield the route's setpoints, while the worker looks for shortcuts in what lies ahead."""
        worker = self._planning.worker
        job = None
        while self._t < self._curve.ends:
            yield self._now()
            changed = None
            if world is not self._world and self._world and self.margins is not None:
                # The last job may yet change its own flow, which is for the last world.
                world = self._world
                flow = copy.copy(flow)
                job = None
                flow.curve = self._curve
                changed = (world, self.margins / KEPT)
            flow.now = self._t + worker.latency
            job = job or self._planning.start(_shortcuts(flow, changed))
            worker.attend(job, self._elapsed)
            self._curve = flow.curve


def _shortcuts(flow: Flow, changed: tuple[World, Array] | None) -> Generator[None, None, None]:
    """Shorten a route in slices. ``changed`` is a new world and its clearances, if there is one."""
    if changed:
        flow.prover = Prover(changed[0].copy(), changed[1])
    yield from flow.slices(LONGEST_DELAY)
