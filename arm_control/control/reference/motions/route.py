"""A way round obstacles: brake, plan while holding still, and follow the path."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from arm_control.control.gains import slew_limits
from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.brake import Brake
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.control.reference.motions.playback import Playback
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array
from arm_control.model.scales import LONGEST_DELAY
from arm_control.planning.ik.search import IKSolver
from arm_control.planning.paths.edges import first_blocked, new_proof
from arm_control.planning.paths.planner import WORK_PER_SECOND, Planner, least_clearances
from arm_control.planning.paths.timing import timed

_SHARE = 1 / 4  # of a control step that planning may take
_PATIENCE = 6.0  # s: many times what the hardest benchmark problem takes at that share
_KEPT = 0.7  # of a path's clearance is insisted on as it is driven; the rest is for tracking


class Route(Motion):
    """Planning gets a slice of each step, so it needs no thread, and a run can be repeated."""

    free_way, portable = True, False

    def __init__(
        self, goal: Array, solver: IKSolver | None, start: StartState, dt: float, seed: int
    ) -> None:
        assert start.world
        self._start_state, self._world, self._dt, self._seed = start, start.world, dt, seed
        self.segment, self.solver, self.timed = Segment(rest_at(goal)), solver, True
        self._share = 1.0
        self.ahead = np.zeros((0, len(goal)))
        self._t, self._q, self._dq = start.t, start.q, start.dq
        self._steps = self._run()

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Brake, hold while planning, follow the path, and rest at its end, in turn."""
        self._t, self._q, self._dq = t, q, dq
        return next(self._steps)

    def still_clear(self, world: World) -> bool:
        """Take note of a changed scene. Return whether what is left of the path is free in it."""
        self._world = world
        if not len(self.ahead):
            return True
        nearest = np.min([world.distances(q) for q in self.ahead[[0, -1]]], axis=0)
        clearances = _KEPT * least_clearances(world, nearest, self._share)
        self.margins = clearances
        proof = tuple(new_proof(world.space, clearances))
        return nearest.min() > TOUCHING and first_blocked(world.packed, proof, self.ahead) < 0

    def _run(self) -> Iterator[Setpoint]:
        robot, options, brake = (
            self._start_state.robot,
            self._start_state.options,
            Brake(self._start_state),
        )
        self.remark = "the straight way is blocked; going round"
        while brake.timed:
            yield replace(brake.setpoint(self._t, self._q, self._dq), moving=True)
        hold, path = replace(brake.segment.goal, moving=True), None
        deadline = self._t + _PATIENCE
        while path is None and not self.problem:
            work = _SHARE * min(self._dt, LONGEST_DELAY / 3) * WORK_PER_SECOND
            planner = Planner(
                self._world, hold.joints, self.solver or self.segment.goal.joints, self._seed, work
            )
            for _ in planner.slices():
                yield hold
                if self._t > deadline and not planner.met:
                    break
            if planner.path is not None:
                self.ahead, self._share = planner.path.copy(), planner.share
                path = planner.path if self.still_clear(self._world) else None
            if path is None and (planner.problem or self._t > deadline):
                timed_out = f"no way to the target was found in {_PATIENCE:g} s"
                self.problem = planner.problem or timed_out
            self.ahead = self.ahead[: 0 if path is None else None]
            yield hold

        if path is not None:
            self.segment = Segment(rest_at(path[-1]))
            speeds = options.max_speed, options.max_angular_speed
            trajectory = timed(robot, path, *speeds, slew_limits(robot, options))
            yield hold
            playback = Playback(trajectory, robot, self._t, path[0], 0 * path[0])
            corners = self._t + trajectory.times[3::3]
            while setpoint := playback.at(self._t):
                self.ahead = np.vstack(
                    [setpoint.position, path[1 + np.searchsorted(corners, self._t) :]]
                )
                yield setpoint
        self.timed, self.remark, self.ahead = False, "", self.ahead[:0]
        yield from repeat(brake.segment.goal if path is None else self.segment.goal)
