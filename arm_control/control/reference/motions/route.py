"""A way round obstacles: planned as the arm brakes, and made quicker as it is driven."""

from collections.abc import Iterator

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Segment, StartState, rest_at
from arm_control.control.reference.motions.planned import KEPT, Planned
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.paths.clearances import is_free
from arm_control.planning.paths.flow import Flow, Prover
from arm_control.planning.paths.planner import WORK_PER_SECOND, Planner

_SHARE = 1 / 4  # of a control step that planning may take
_PATIENCE = 6.0  # s: many times what the hardest benchmark problem takes at that share


class Route(Planned):
    """A shortcut from a moving state joins the route to the motion that is under way."""

    free_way, portable = True, False

    def __init__(
        self, goal: Array, solver: IKSolver | None, start: StartState, dt: float, seed: int
    ) -> None:
        super().__init__(start)
        self.segment, self.solver, self._seed = Segment(rest_at(goal)), solver, seed
        self._slice = _SHARE * min(dt, LONGEST_DELAY / 3) * WORK_PER_SECOND

    def run(self) -> Iterator[Setpoint]:
        """Brake, plan, and follow the path."""
        self.remark = "the straight way is blocked; going round"
        yield from self._slow_down()
        deadline, flow = self._t + _PATIENCE, None
        while flow is None and not self.problem:
            world, goal = self._known(), self.solver or self.segment.goal.joints
            planner = Planner(world, self._curve.end, goal, self._seed, self._slice)
            for _ in planner.slices():
                yield self._now()
                if self._t > deadline and not planner.met:
                    break
            yield self._now()
            if planner.path is not None:
                flow = self._begin(planner, planner.path)
            if flow is None and (planner.problem or self._t > deadline):
                timed_out = f"no way to the target was found in {_PATIENCE:g} s"
                self.problem = planner.problem or timed_out
        yield from self._improve(flow) if flow else self._drive()

    def _known(self) -> World:
        assert self._world is not None
        return self._world

    def _begin(self, planner: Planner, path: Array) -> Flow | None:
        """Set off along a path, unless the scene has changed meanwhile so as to block it."""
        world, self._share, limits = self._known(), planner.share, self._start.limits
        clearances = self._clearances(world, path[0], path[-1])
        if world is not planner.world and not is_free(world, KEPT * clearances, path):
            return None
        flow = Flow(world, clearances, limits, self._lead(), path, self._seed)
        self.segment, self.margins = Segment(rest_at(path[-1])), KEPT * clearances
        self._curve, self.planning = flow.curve, False
        return flow

    def _improve(self, flow: Flow) -> Iterator[Setpoint]:
        world, slices = self._world, flow.slices(LONGEST_DELAY)
        while self._t < self._curve.ends:
            yield self._now()
            if world is not self._world and self.margins is not None:
                world, slices = self._world, flow.slices(LONGEST_DELAY)
                flow.prover = Prover(self._known(), self.margins / KEPT)
            flow.now = self._t
            self._work(slices)
            self._curve = flow.curve
