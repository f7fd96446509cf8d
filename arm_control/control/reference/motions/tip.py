"""The motion of the tip to a point or a pose."""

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

# The tip moves about this fraction of the arm's size for a radian of the busiest joint.
_LEVER = 1 / 3
# The search is seeded this fraction of the way back from a singularity, so that a stretched arm
# bends as it was bent before.
_BEND = 1 / 4


class ToTip(Motion):
    """A motion to the nearest pose that the arm can take. The search goes on as the arm moves."""

    solver: IKSolver
    free_way = True
    portable = False

    def __init__(self, target: Target, start: StartState) -> None:
        self._in_task_space = start.directions is not None and start.shaped is None
        seed = start.q if start.shaped is None else start.shaped[0]
        # The classic modes chase the target itself, to show what a singularity does to them.
        self._as_given = start.options.singularity != "smooth"
        self._margin = start.options.singularity_margin
        pose = start.robot.tip_pose(start.q)
        oriented = target.orientation is not None
        place = pose[:3, 3].clip(-FARTHEST, FARTHEST)  # A state may be any finite numbers.
        arm = Target(place, to_quaternion(pose[:3, :3]) if oriented else None)
        units = np.repeat([_LEVER * start.robot.survey.size, 1.0], [3, 3 if oriented else 0])
        drift = start.stream.add(start.t, target, arm, units)
        previous = start.previous
        local = start.stream.streaming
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
        self.segment = Segment(self._goal(), drift)
        self._fresh = True
        # An attractor has its own way to each sample.
        pursues = (
            local and not self._in_task_space and start.options.reference in ("step", "smooth")
        )
        self._pursuit: Pursuit | None = streamed._pursuit if streamed and pursues else None
        self._oriented = oriented
        self._behind = False
        self._target = target
        self._world = start.world
        self._searches_at = -math.inf
        self._unchecked = local and bool(start.world)
        self._ended_at = start.t + LONGEST_GAP
        if pursues and not self._pursuit:
            self._pursuit = Pursuit(start.robot, start.limits, start.t, start.present()[0])

    @property
    def streamed(self) -> bool:
        """Whether the motion follows a stream, or is still catching up with one."""
        return self._behind or super().streamed

    @property
    def steady(self) -> bool:
        """Whether the target stands still, and the search for it has ended."""
        return self.solver.done and not (self.segment.drift or self._pursuit or self._unchecked)

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Return the setpoint. Each step but the first adds a slice of inverse kinematics."""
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
        """If a sample's solution collides, search other branches should it prove to be the last."""
        self._unchecked = False
        local, world = self.solver, self._world
        met = local.best.distance <= POSITION_TOLERANCE and local.best.angle <= ANGLE_TOLERANCE
        if met and world and world.distances(local.best.q, TOUCHING).min() < TOUCHING:
            self.solver = IKSolver(local.robot, self._target, local.best.q, local.directions, world)
            self._searches_at = self._ended_at

    def _search(self) -> None:
        """Advance inverse kinematics by a slice, and move the goal to any better solution."""
        self._pursuit = None
        self.sampled = False
        if self.solver.advance():
            self._bent = self.solver.best.q
            self.segment = self.segment._replace(goal=self._goal())

    def _goal(self) -> Setpoint:
        """Return the setpoint of the best solution so far, in joint space or in task space."""
        best = self.solver.best
        if not self._in_task_space:
            return rest_at(best.q)
        aim = self.solver if self._as_given else best
        motion = np.zeros((3, 6))
        motion[0, :3] = aim.position
        joints = best.q
        if self.solver.local and self._bent is not best.q:  # Quite straight, it could bend any way.
            joints = joints + _BEND / 2 * (self._bent - joints)
        return Setpoint(motion, joints, aim.rotation)

    def _rates(self, rates: Array) -> Array:
        """Return the tip's velocity and acceleration in the setpoint's coordinates, as two rows."""
        size = rates.shape[1]
        if self._in_task_space:
            return np.hstack([rates, np.zeros((2, 6 - size))])
        robot, q = self.solver.robot, self.solver.best.q
        J = robot.jacobian(q)[:size]
        units = robot.survey.units
        scaled = J * units
        damping = (self._margin / 5 * robot.survey.size) ** 2 * np.eye(size)
        inverse = np.linalg.solve(scaled @ scaled.T + damping, scaled).T * units[:, None]
        dq = inverse @ rates[0]
        dJ = (robot.jacobian(q + 1e-6 * dq)[:size] - J) / 1e-6
        return np.array([dq, inverse @ (rates[1] - dJ @ dq)])
