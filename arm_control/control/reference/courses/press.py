"""A target with a wrench: approach slowly along its force, for a bounded distance, and press."""

import math
from dataclasses import replace

import numpy as np

from arm_control.control.reference.courses.course import Course, Outset
from arm_control.control.reference.courses.tip import ToTip
from arm_control.control.reference.setpoint import Setpoint
from arm_control.maths.arrays import Array
from arm_control.planning.ik.search import Directions
from arm_control.planning.target import Target

_TRAVEL, _SPEED = 0.12, 0.03  # of the arm's size: how far to look for a surface, and how fast
_FORCE_RATE = 3.0  # the most of the force, and of newtons for each kilogram of arm, in a second


class Press(Course):
    """The other directions keep the target's pose, so the tip can slide along the surface."""

    def __init__(self, target: Target, outset: Outset) -> None:
        assert target.wrench is not None
        robot, previous = outset.robot, outset.previous
        self._wrench: Array = target.wrench
        self._robot, self._t, force = robot, outset.t, math.hypot(*target.wrench[:3])
        self.along: Array = target.wrench[:3] / (force or 1.0)
        """The force's direction; zeros for a pure torque."""
        mass, tip = robot.bodies["mass"].sum(), robot.tip_pose(outset.q)[:3, 3]
        self._speed = min(_SPEED * robot.survey.size, force / (20 * mass), outset.options.max_speed)
        self._rate = _FORCE_RATE * min(1.0, mass / (force or mass))
        self._from: float = float(self.along @ tip)
        self._stopped: float | None = None
        self._began: float = outset.t
        self.share: float = 0.0
        """How much of the wrench is being exerted."""
        position = tip if target.position is None else target.position
        if isinstance(previous, Press) and previous.along @ self.along > 0.99:
            same = np.linalg.norm(previous._wrench[:3]) / (force or 1.0)
            self.share, self._from = min(previous.share * same, 1.0), previous._from
            self._stopped = previous._stopped if outset.t - previous._began < 0.5 else None
        self._end = max(self._from, float(self.along @ position)) + _TRAVEL * robot.survey.size
        # It is the surface that decides how far along the force the tip is.
        level = position + self.along * (self.along @ (tip - position))
        moving = Target(level, target.orientation, None, target.velocity, target.acceleration)
        self._slide = ToTip(moving, outset._replace(directions=Directions(), world=None))
        self.leg, self.search = self._slide.leg, self._slide.search

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """The force builds up once the tip is held back, and falls away if it runs on."""
        setpoint, along = self._slide.setpoint(t, q, dq), self.along
        self.leg, elapsed, self._t = self._slide.leg, t - self._t, t
        depth = float(along @ self._robot.tip_pose(q)[:3, 3])
        speed = float(along @ self._robot.jacobian(q)[:3] @ dq) / (self._speed or math.inf)
        if depth > self._end and self._stopped is None:
            self._stopped = depth
        motion = setpoint.motion.copy()
        motion[:, :3] -= np.outer(motion[:, :3] @ along, along)
        if self._stopped is not None:
            self.problem = f"nothing was met to press on, within {self._end - self._from:.2f} m"
            self.share = max(self.share - 10 * elapsed, 0.0)
            motion[0, :3] += self._stopped * along
            return replace(setpoint, motion=motion, wrench=self.share * self._wrench)
        self.share = min(
            max(self.share + self._rate * elapsed * max(1 - speed / 0.6, -3.0), 0.0), 1.0
        )
        self.remark = "pressing" if self.share > 0.9 else "feeling for the surface"
        motion[0, :3] += depth * along
        motion[1, :3] += (1 - self.share) * self._speed * along
        return replace(setpoint, motion=motion, wrench=self.share * self._wrench, along=along)
