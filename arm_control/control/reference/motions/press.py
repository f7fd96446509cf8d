"""A target with a wrench: approach slowly along its force, for a bounded distance, and press."""

import math
from dataclasses import replace

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.motions.tip import ToTip
from arm_control.control.reference.stream import LONGEST_GAP
from arm_control.maths.arrays import Array
from arm_control.model.scales import LAGGING, MODEL_ERROR
from arm_control.planning.ik.search import Directions
from arm_control.planning.target import Target

_TRAVEL = 0.12  # of the arm's size: how far past its target a surface is looked for
_SPEED = 0.03  # of the arm's size, per second, at which a stiff table is met with little overshoot
_FORCE_RATE = 3.0  # 1/s of the force, and N/s for each kilogram of arm: slow beside the loop
_HALTING = 20.0  # 1/s: the approach is so slow that the force alone would halt the arm at this rate


class Press(Motion):
    """The other directions keep the target's pose, so the tip can slide along the surface."""

    portable = False

    def __init__(self, target: Target, start: StartState) -> None:
        assert target.wrench is not None
        robot, previous = start.robot, start.previous
        self._wrench: Array = target.wrench
        self._robot, self._t, force = robot, start.t, math.hypot(*target.wrench[:3])
        self.along: Array = target.wrench[:3] / (force or 1.0)
        """The force's direction; zeros for a pure torque."""
        mass, tip = robot.bodies["mass"].sum(), robot.tip_pose(start.q)[:3, 3]
        self._speed = min(
            _SPEED * robot.survey.size, force / (_HALTING * mass), start.options.max_speed
        )
        self._rate = _FORCE_RATE * min(1.0, mass / (force or mass))
        self._from: float = float(self.along @ tip)
        self._stopped: float | None = None
        self._began: float = start.t
        self.share: float = 0.0
        """How much of the wrench is being exerted."""
        position = tip if target.position is None else target.position
        if isinstance(previous, Press) and previous.along @ self.along > 1 - MODEL_ERROR:
            same = np.linalg.norm(previous._wrench[:3]) / (force or 1.0)
            self.share, self._from = min(previous.share * same, 1.0), previous._from
            self._stopped = (
                previous._stopped if start.t - previous._began < 2 * LONGEST_GAP else None
            )
        self._end = max(self._from, float(self.along @ position)) + _TRAVEL * robot.survey.size
        # It is the surface that decides how far along the force the tip is.
        level = position + self.along * (self.along @ (tip - position))
        moving = Target(level, target.orientation, None, target.velocity, target.acceleration)
        self._slide = ToTip(moving, start._replace(directions=Directions(), world=None))
        self.segment, self.solver = self._slide.segment, self._slide.solver

    def miss(self, offset: Array) -> Array:
        """Along the force it is the surface that decides, so only the rest counts."""
        return np.asarray(offset - self.along * (self.along @ offset))

    @property
    def finished(self) -> bool:
        """Whether the whole wrench is being exerted."""
        return self.share == 1

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """The force builds up once the tip is held back, and falls away if it runs on."""
        setpoint, along = self._slide.setpoint(t, q, dq), self.along
        self.segment, elapsed, self._t = self._slide.segment, t - self._t, t
        depth = float(along @ self._robot.tip_pose(q)[:3, 3])
        speed = float(along @ self._robot.jacobian(q)[:3] @ dq) / (self._speed or math.inf)
        if depth > self._end and self._stopped is None:
            self._stopped = depth
        motion = setpoint.motion.copy()
        motion[:, :3] -= np.outer(motion[:, :3] @ along, along)
        if self._stopped is not None:
            self.problem = f"nothing was met to press on, within {self._end - self._from:.2f} m"
            self.share = max(self.share - _HALTING / 2 * elapsed, 0.0)
            motion[0, :3] += self._stopped * along
            return replace(setpoint, motion=motion, wrench=self.share * self._wrench)
        self.share = min(
            max(self.share + self._rate * elapsed * max(1 - speed / (2 * LAGGING), -3), 0.0), 1.0
        )
        self.remark = "pressing" if self.share > 1 - MODEL_ERROR else "feeling for the surface"
        motion[0, :3] += depth * along
        motion[1, :3] += (1 - self.share) * self._speed * along
        return replace(setpoint, motion=motion, wrench=self.share * self._wrench, along=along)
