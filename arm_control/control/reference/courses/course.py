"""What every kind of task under way has in common."""

from typing import NamedTuple

import numpy as np

from arm_control.control.reference.setpoint import Setpoint
from arm_control.control.reference.stream import Drift, Stream
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions, Search
from arm_control.settings.vocabulary import ControlOptions

_KEEPING_UP = 0.15  # rad


class Leg(NamedTuple):
    """A goal, and how it moves on. A new leg is a jump, which an attractor may smooth."""

    goal: Setpoint
    drift: Drift | None = None

    def at(self, t: float) -> Setpoint:
        """The goal, carried along by its drift."""
        goal, drift = self
        if drift is None:
            return goal
        s = t - drift.passes_at
        motion = np.array([[s, s * s / 2], [1.0, s], [0.0, 1.0]]) @ drift.rates + goal.motion
        return Setpoint(motion, goal.joints, goal.rotation, moving=True)


class Course:
    """Gives the setpoint of one task at each step. A subclass sets ``leg`` as it begins."""

    leg: Leg
    search: Search | None = None
    """The inverse kinematics of a point or a pose."""
    timed = False
    """Whether a timetable is running. Its setpoints are followed as they are, unsmoothed."""
    problem = ""
    """Why the goal cannot be reached, if the course has found that out."""
    remark = ""

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Where to be now."""
        if self.leg.drift and t > self.leg.drift.expires:
            self.leg = Leg(self.leg.goal)
        return self.leg.at(t)


class Outset(NamedTuple):
    """All that a course may need to know as it begins."""

    robot: Robot
    options: ControlOptions
    directions: Directions | None
    """Given, points and poses stay in task space. If not, they become joint positions."""
    stream: Stream
    previous: Course | None
    t: float
    q: Array
    dq: Array
    last: Setpoint | None
    """The last step's setpoint."""
    world: World | None
    """What to keep clear of."""

    def following(self) -> Array | None:
        """The motion that the joints were following, if they were, and were keeping up with it."""
        last = self.last
        if not (last and last.moving and last.rotation is None):
            return None
        near = np.abs(last.position - self.q) < _KEEPING_UP * self.robot.survey.units
        return last.motion if near.all() else None

    def present(self) -> Array:
        """The position, velocity and acceleration for a new motion to carry on from."""
        motion = self.following()
        return np.array([self.q, self.dq, 0 * self.q]) if motion is None else motion


def rest_at(joints: Array) -> Setpoint:
    """The setpoint of standing still."""
    motion = np.zeros((3, len(joints)))
    motion[0] = joints
    return Setpoint(motion, joints)
