"""The smooth motion to a point or a pose along which the tip goes straight."""

from collections.abc import Generator, Sequence

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Segment, StartState, rest_at
from arm_control.control.reference.motions.planned import Planned
from arm_control.control.reference.motions.tip import ToTip
from arm_control.geometry.world import World
from arm_control.maths.transforms import to_quaternion
from arm_control.model.robot import Robot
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

    def plan(self) -> Setpoint:
        """Find the goal, and plan the line from where braking would end."""
        start, solver, options = self._start, self.solver, self._start.options
        if not solver.done:
            solver.advance()
            return self._now()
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
        if solver.out_of_reach:
            return self._leave_to_joints()
        self._planned_in = world
        job = _traced(planner, world and world.copy(), start.robot, options.posture)
        return self._during(job, self._accept)

    def _accept(self) -> Setpoint:
        planner = self._job.result()
        if not (planner.curve and self._keeps_clear(planner)):
            return self._leave_to_joints()
        self.segment = Segment(rest_at(planner.curve.end))
        return self._enter_next_step(self._begin)

    def _begin(self) -> Setpoint:
        """Begin the line as soon as the limits allow, unless the scene has come to block it."""
        self._join(self._job.result().curve)
        world = self._world
        if world is self._planned_in or not world or self.still_clear(world):
            return self._enter(self._drive)
        return self._leave_to_joints()

    def _leave_to_joints(self) -> Setpoint:
        self.segment = Segment(rest_at(self.solver.best.q))
        return self._end()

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
            part = part if Prover(world, clearances).is_free(part) else None
        self._curve = whole.spliced(part, joins) if part else whole


def _traced(
    planner: LinePlanner, world: World | None, robot: Robot, posture: Sequence[float] | None
) -> Generator[None, None, LinePlanner]:
    """Trace the line in slices, as a job for the worker.

    The default ``posture`` is the robot's home, whose first use takes too long for the loop.
    """
    wanted = np.array(posture) if posture else robot.home
    yield from planner.slices(planner.lines(0.0), world, wanted)
    return planner
