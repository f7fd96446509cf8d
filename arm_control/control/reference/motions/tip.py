"""A point or a pose for the tip."""

import math

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, StartState, rest_at
from arm_control.control.reference.stream import LONGEST_GAP
from arm_control.control.reference.stream_pursuit import Pursuit
from arm_control.geometry.world import TOUCHING
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion
from arm_control.planning.ik.search import ANGLE_TOLERANCE, POSITION_TOLERANCE, IKSolver
from arm_control.planning.target import FARTHEST, Target

_LEVER = 1 / 3  # of the arm's size: about how far the tip moves for a radian of the busiest joint
_BEND = 1 / 4  # of the way back from a singularity: a stretched arm must bend as it was bent


class ToTip(Motion):
    """Aims at the nearest pose that the arm can take, which it goes on looking for as it moves."""

    solver: IKSolver
    free_way, portable = True, False

    def __init__(self, target: Target, start: StartState) -> None:
        self._in_task_space = start.directions is not None and start.shaped is None
        seed = start.q if start.shaped is None else start.shaped[0]
        # The classic modes chase the target itself, to show what a singularity does to them.
        self._as_given = start.options.singularity != "smooth"
        self._margin = start.options.singularity_margin
        pose, oriented = start.robot.tip_pose(start.q), target.orientation is not None
        place = pose[:3, 3].clip(-FARTHEST, FARTHEST)  # A state may be any finite numbers.
        arm = Target(place, to_quaternion(pose[:3, :3]) if oriented else None)
        units = np.repeat([_LEVER * start.robot.survey.size, 1.0], [3, 3 * oriented])
        drift = start.stream.add(start.t, target, arm, units)
        previous, local = start.previous, start.stream.streaming
        if local and previous and not self._in_task_space:
            seed = previous.segment.goal.joints  # A stream must stay on one branch.
        streamed = previous if local and isinstance(previous, ToTip) else None
        self._bent: Array = streamed._bent if streamed else start.q
        """The stream's last solution that was clear of singularities."""
        if streamed and streamed._bent is not streamed.solver.best.q:
            seed = seed + _BEND * (self._bent - seed)
        world = None if drift else start.world
        self.solver = solver = IKSolver(start.robot, target, seed, start.directions, world, local)
        J = start.robot.jacobian(solver.best.q)
        if local and start.robot.survey.mobility(J, oriented) > self._margin:
            self._bent = solver.best.q
        follows = drift and not self.solver.shortfall()
        drift = drift._replace(rates=self._rates(drift.rates)) if drift and follows else None
        if drift and start.shaped is not None:  # Near a singularity they may be any size.
            excess = (np.abs(drift.rates[0]) / start.limits.speed).max()
            drift = drift._replace(rates=drift.rates / max(excess, 1.0))
        self.sampled = local
        self.segment, self._fresh = Segment(self._goal(), drift), True
        # An attractor has its own way to each sample.
        pursues = (
            local and not self._in_task_space and start.options.reference in ("step", "smooth")
        )
        self._pursuit: Pursuit | None = streamed._pursuit if streamed and pursues else None
        self._oriented, self._behind = oriented, False
        self._target, self._world, self._searches_at = target, start.world, -math.inf
        self._unchecked = local and bool(start.world)
        self._ended_at = start.t + LONGEST_GAP
        if pursues and not self._pursuit:
            self._pursuit = Pursuit(start.robot, start.limits, start.t, start.present()[0])

    @property
    def streamed(self) -> bool:
        """It is a stream too while it catches up with one."""
        return self._behind or super().streamed

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Spend one slice on the search, unless this step has begun it."""
        if not self._fresh and not self.solver.done and t >= self._searches_at:
            self._search()
        self._fresh = False
        setpoint = super().setpoint(t, q, dq) if self.segment.drift else self.segment.goal
        if self._unchecked and not self.segment.drift:
            self._check_sample()
        behind = self._pursuit and self._pursuit.advance(t, self.solver.best, self._oriented)
        self._behind = bool(behind)
        return behind or setpoint

    def _check_sample(self) -> None:
        """A sample in a collision is looked for on other branches, if it proves to be the last."""
        self._unchecked, local, world = False, self.solver, self._world
        met = local.best.distance <= POSITION_TOLERANCE and local.best.angle <= ANGLE_TOLERANCE
        if met and world and world.distances(local.best.q, TOUCHING).min() < TOUCHING:
            self.solver = IKSolver(local.robot, self._target, local.best.q, local.directions, world)
            self._searches_at = self._ended_at

    def _search(self) -> None:
        self._pursuit, self.sampled = None, False
        if self.solver.advance():
            self._bent = self.solver.best.q
            self.segment = self.segment._replace(goal=self._goal())

    def _goal(self) -> Setpoint:
        best = self.solver.best
        if not self._in_task_space:
            return rest_at(best.q)
        aim, motion = self.solver if self._as_given else best, np.zeros((3, 6))
        motion[0, :3] = aim.position
        joints = best.q
        if self.solver.local and self._bent is not best.q:  # Quite straight, it could bend any way.
            joints = joints + _BEND / 2 * (self._bent - joints)
        return Setpoint(motion, joints, aim.rotation)

    def _rates(self, rates: Array) -> Array:
        """The tip's velocity and acceleration, in the setpoint's coordinates."""
        size = rates.shape[1]
        if self._in_task_space:
            return np.hstack([rates, np.zeros((2, 6 - size))])
        robot, q = self.solver.robot, self.solver.best.q
        J, units = robot.jacobian(q)[:size], robot.survey.units
        scaled = J * units
        damping = (self._margin / 5 * robot.survey.size) ** 2 * np.eye(size)
        inverse = np.linalg.solve(scaled @ scaled.T + damping, scaled).T * units[:, None]
        dq = inverse @ rates[0]
        dJ = (robot.jacobian(q + 1e-6 * dq)[:size] - J) / 1e-6
        return np.array([dq, inverse @ (rates[1] - dJ @ dq)])
