"""The motion for a target with a wrench: a slow, bounded approach along the force, then a press."""

import math
from dataclasses import replace

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.motions.tip import ToTip
from arm_control.control.reference.stream import LONGEST_GAP
from arm_control.maths.arrays import Array
from arm_control.model.scales import LAGGING, MODEL_ERROR, PERSISTENCE
from arm_control.planning.ik.search import Directions
from arm_control.planning.target import Target

# A surface is looked for up to this fraction of the arm's size past the target.
_TRAVEL = 0.12
# At this approach speed, in arm sizes per second, a stiff table is met with little overshoot.
_SPEED = 0.03
# The force builds up at this rate, which is slow beside the loop: at most this fraction of itself
# per second, and this many N/s for each kilogram of arm.
_FORCE_RATE = 3.0
# The approach is so slow that the force alone would halt the arm at this rate, in 1/s.
_HALTING = 20.0


class Press(Motion):
    """A motion that controls force along the target's force, and position in the other directions.

    The other directions keep the target's pose, so the tip can slide along the surface.
    """

    portable = False
    abrupt = True

    def __init__(self, target: Target, start: StartState) -> None:
        assert target.wrench is not None
        robot, previous = start.robot, start.previous
        self._robot = robot
        self._t = self._began = start.t
        self._asked: Array = target.wrench
        self._wrench = self._asked  # The wrench, low-passed from one target to the next.
        self.share = 0.0
        """The fraction of the wrench that is being exerted."""
        self._from: Array = robot.tip_pose(start.q)[:3, 3]
        self._tip: Array = self._from
        self._stopped: float | None = None
        tip = self._from
        force = math.hypot(*self._asked[:3])
        self.along: Array = self._asked[:3] / (force or 1.0)
        """The force's direction; zeros for a pure torque."""
        if isinstance(previous, Press) and previous.along @ self.along > 1 / 2:
            # A press in much the same direction carries on from the last one.
            self._wrench = previous._wrench
            self.share = previous.share
            self._from = previous._from
            self._t = previous._t
            self._tip = previous._tip
            self.along = previous.along
            self._stopped = (
                previous._stopped if start.t - previous._began < 2 * LONGEST_GAP else None
            )
        mass = robot.bodies["mass"].sum()
        self._speed = min(
            _SPEED * robot.survey.size, force / (_HALTING * mass), start.options.max_speed
        )
        self._rate = _FORCE_RATE * min(1.0, mass / (force or mass))
        self._position = position = tip if target.position is None else target.position
        # The surface decides how far along the force the tip is.
        level = position + self.along * (self.along @ (tip - position))
        moving = Target(level, target.orientation, None, target.velocity, target.acceleration)
        self._slide = ToTip(
            moving, start._replace(directions=Directions(), world=None, shaped=None)
        )
        self.segment, self.solver = self._slide.segment, self._slide.solver

    def miss(self, offset: Array) -> Array:
        """Return the offset across the force. Along the force, the surface decides the position."""
        return np.asarray(offset - self.along * (self.along @ offset))

    @property
    def finished(self) -> bool:
        """Whether the whole wrench is being exerted."""
        return self.share == 1

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Build the force up while the tip is held back, and let it fall if the tip runs on."""
        setpoint = self._slide.setpoint(t, q, dq)
        self.segment = self._slide.segment
        elapsed = t - self._t
        self._t = t
        if self._wrench is not self._asked:
            change = (self._asked - self._wrench) * min(2 * elapsed / PERSISTENCE, 1.0)
            self._wrench = (
                self._wrench + change if np.abs(change).max() > 1e-6 or not elapsed else self._asked
            )
            self.along = self._wrench[:3] / math.hypot(*self._wrench[:3])
        along = self.along
        farthest = (
            max(along @ self._from, along @ self._position) + _TRAVEL * self._robot.survey.size
        )
        # A filtered velocity leans on the model, which knows nothing of the surface.
        before = self._tip
        self._tip = self._robot.tip_pose(q)[:3, 3]
        depth = float(along @ self._tip)
        speed = float(along @ (self._tip - before)) / (elapsed * self._speed or math.inf)
        if depth > farthest and self._stopped is None:
            self._stopped = depth
        motion = setpoint.motion.copy()
        motion[:, :3] -= np.outer(motion[:, :3] @ along, along)
        if self._stopped is not None:
            self.problem = (
                f"nothing was met to press on, within {farthest - along @ self._from:.2f} m"
            )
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
