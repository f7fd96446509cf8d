"""The smooth motion to a point or a pose along which the tip goes straight."""

from collections.abc import Generator, Iterator

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Segment, StartState, rest_at
from arm_control.control.reference.motions.planned import Planned
from arm_control.control.reference.motions.tip import ToTip
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.lines.plan import LinePlanner
from arm_control.planning.paths.flow import Prover, shortcut
from arm_control.planning.target import Target
from arm_control.planning.timing.curves import Curve, chained

# The line is joined after this multiple of the braking time left, when it has about as much speed.
_JOINING = 1.5


class Straight(Planned):
    """A motion along a straight line of the tip, to the goal that a `ToTip` finds.

    Where the line is blocked, the motion leaves the path to the joints, and so to a route.
    """

    free_way = True
    portable = False
    solver: IKSolver

    def __init__(self, tip: ToTip, start: StartState) -> None:
        super().__init__(start)
        self.segment = tip.segment
        self.solver = tip.solver
        self._share = 1 / 2

    def run(self) -> Iterator[Setpoint]:
        """Plan the line from where braking would end, and begin it as soon as the limits allow."""
        start, solver, options = self._start, self.solver, self._start.options
        yield from self._slow_down()
        while not solver.done:
            solver.advance()
            yield self._now()
        best, world, q = solver.best, self._world, self._curve.end
        turn = to_quaternion(best.rotation) if len(solver.directions.orientation) else None
        planner = LinePlanner(
            start.robot,
            q,
            [Target(best.position, turn)],
            options.max_speed,
            start.limits,
            start.directions,
        )
        posture = np.array(options.posture) if options.posture else start.robot.home
        if not solver.out_of_reach:
            own = world and world.copy()
            yield from self._during(_traced(planner, own, posture))
        line = planner.curve
        self.segment = Segment(rest_at(best.q))
        if line and self._keeps_clear(planner):
            self.segment = Segment(rest_at(line.end))
            yield self._now()
            self._join(line)
            if self._world is world or not self._world or self.still_clear(self._world):
                yield from self._drive()
            else:
                self.segment = Segment(rest_at(best.q))

    def _keeps_clear(self, planner: LinePlanner) -> bool:
        """Return whether the planned line keeps its clearances, as far as they were measured."""
        if planner.nearest is None or not self._world or len(planner.nearest) != len(self._world):
            return True
        clearances = self._clearances(self._world, planner.q[0], planner.q[-1])
        return bool((planner.nearest >= clearances).all())

    def _join(self, line: Curve) -> None:
        """Cut the corner between braking and the line, so that the tip need not stop."""
        start, world, lead = self._start, self._world, self._curve
        whole = chained([lead, line])
        self._set_off(whole)
        if lead.ends <= self._t:
            return
        joins = lead.ends + min(_JOINING * (lead.ends - self._t), line.ends / 2)
        part = shortcut(start.robot, whole, start.limits, self._t, joins)
        if part and world:
            clearances = self._clearances(world, part.points[0, 0], part.end)
            part = part if all(Prover(world, clearances).batches(part)) else None
        self._curve = whole.spliced(part, joins) if part else whole


def _traced(
    planner: LinePlanner, world: World | None, posture: Array
) -> Generator[None, None, None]:
    """Trace the line in slices, as a job for the worker."""
    yield from planner.slices(planner.lines(0.0), world, posture)
