"""What every kind of motion has in common."""

from typing import Any, NamedTuple

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.stream import Drift, Stream
from arm_control.control.work import Planning
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP
from arm_control.planning.ik.search import Directions, IKSolver
from arm_control.planning.timing.curves import Curve, at_rest, stopping
from arm_control.settings.vocabulary import ControlOptions


class Segment(NamedTuple):
    """A goal, and how it moves on. A new segment is a jump, which an attractor may smooth."""

    goal: Setpoint
    drift: Drift | None = None

    def at(self, t: float) -> Setpoint:
        """Return the goal, carried along by its drift."""
        goal, drift = self
        if drift is None:
            return goal
        s = t - drift.passes_at
        motion = np.array([[s, s * s / 2], [1.0, s], [0.0, 1.0]]) @ drift.rates + goal.motion
        return Setpoint(motion, goal.joints, goal.rotation, moving=True)


class Motion:
    """Gives the setpoint of one task at each step.

    A subclass sets ``segment`` as it begins. If it runs to a timetable, it overrides `setpoint`,
    and keeps ``timed`` true until that is over.
    """

    segment: Segment
    """Where the motion ends."""
    timed = False
    """Whether a timetable is running. Its setpoints are followed as they are, unsmoothed."""
    problem = ""
    """Why the goal cannot be reached, if the motion has found that out. The task then fails."""
    remark = ""
    """What it is doing, for the status."""
    solver: IKSolver | None = None
    """The inverse kinematics of a point or a pose."""
    free_way = False
    """Whether only its end matters, so that a blocked way may be gone round."""
    portable = True
    """Whether another law can carry on with it. If not, that begins the task again."""
    margins: Array | None = None
    """The clearance for each pair to keep, m, if it needs less than the usual."""
    abrupt = False
    """Whether it must not be made smooth, as when it answers a contact."""
    sampled = False
    """Whether its target is a sample of a stream."""
    way: Array | None = None
    """Waypoints to its goal that have been planned already, for a route to use."""
    stops_freely_in: World | None = None
    """While it brakes along a curve that has been proved free: the world in which it was."""

    @property
    def streamed(self) -> bool:
        """Whether it follows something that nobody has planned, and so may meet an obstacle."""
        return self.segment.drift is not None

    @property
    def ahead(self) -> Array:
        """Rows of positions along what is left of a planned path."""
        return np.zeros((0, 0))

    def foresee(self, world: World) -> None:
        """Work `still_clear` out ahead, for a scene that is not yet in force, on any thread."""

    def still_clear(self, world: World) -> bool | None:
        """Say whether its planned path is free in a changed scene; None if it plans none."""
        return None

    def is_only_way(self, stop: Curve, world: World) -> bool:
        """Say whether its own path is free where ``stop``, the quickest way to rest, is not."""
        return False

    def miss(self, offset: Array) -> Array:
        """Return the part of the tip's offset from the target that counts as an error."""
        return offset

    @property
    def proved(self) -> bool:
        """Whether it is driving a curve that has been proved free of collisions."""
        return False

    @property
    def finished(self) -> bool:
        """Whether an arm that is at the goal has done all that was asked."""
        return not self.timed

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Return where the arm should be at time ``t``, given its positions and velocities."""
        if self.segment.drift and t > self.segment.drift.expires:
            self.segment = Segment(self.segment.goal)
        return self.segment.at(t)


class StartState(NamedTuple):
    """All that a motion may need to know as it begins."""

    robot: Robot
    options: ControlOptions
    directions: Directions | None
    """Given, points and poses stay in task space. If not, they become joint positions."""
    stream: Stream
    previous: Motion | None
    t: float
    q: Array
    dq: Array
    last: Setpoint | None
    """The last step's setpoint."""
    world: World | None
    """What to keep clear of."""
    elapsed: float = 0.0
    """The time since the last step, s."""
    limits: Any = None
    """The `Limits` for a plan to keep to."""
    shaped: Array | None = None
    """If motion is to be smooth, the state to carry on from: that of the last step."""
    planning: Planning | None = None
    """Who does the work of planning."""

    def stopping(self) -> Curve:
        """Return the quickest smooth way to rest."""
        return stopping(self.t - self.elapsed, self.present(), self.limits)

    def following(self) -> Array | None:
        """Return the setpoint's rows, if the joints were following one that moved and kept up."""
        if self.shaped is not None:
            return self.shaped
        last = self.last
        if not (last and last.moving and last.rotation is None):
            return None
        near = np.abs(last.position - self.q) < KEEPING_UP * self.robot.survey.units
        return last.motion if near.all() else None

    def present(self) -> Array:
        """Return the position, velocity and acceleration for a new motion to carry on from."""
        motion = self.following()
        return np.array([self.q, self.dq, 0 * self.q]) if motion is None else motion


def rest_at(joints: Array) -> Setpoint:
    """Return the setpoint of standing still at some joint positions."""
    return Setpoint(at_rest(joints), joints)


def at_tip(robot: Robot, setpoint: Setpoint) -> Setpoint:
    """Return a setpoint of the joints as that of the tip."""
    q, dq, ddq = setpoint.motion
    pose, J = robot.tip_pose(q), robot.jacobian(q)
    bend = ((robot.jacobian(q + 1e-6 * dq) if setpoint.moving else J) - J) @ dq / 1e-6
    motion = np.array([[*pose[:3, 3], 0, 0, 0], J @ dq, J @ ddq + bend])
    return Setpoint(motion, q, pose[:3, :3].copy(), setpoint.moving)
