"""The base class of motions, which turn a task into a setpoint at each step."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from arm_control.control.records import Constraints, Estimate, Setpoint
from arm_control.control.reference.stream import Drift, Stream
from arm_control.control.work import SLICED_FOR, Planning
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP
from arm_control.planning.ik.search import Directions, IKSolver
from arm_control.planning.timing.curves import Curve, at_rest, stopping
from arm_control.settings.vocabulary import ControlOptions


@dataclass(kw_only=True)
class PolicySetpoint(Setpoint):
    """A joint-space setpoint that comes with the optimal feedback for staying on it."""

    gain: Array
    """The efforts for each unit by which the state (q, dq) exceeds the setpoint, shape (n, 2n)."""
    period: float
    """The time between efforts that the gain was derived for, in s."""


class Segment(NamedTuple):
    """A goal, and how it moves on. A new segment is a jump, which an attractor may smooth.

    Args:
        goal: The setpoint to head for, such as `rest_at` returns.
        drift: The goal's velocity and acceleration if it is a sample of a moving target, or None.
    """

    goal: Setpoint
    drift: Drift | None = None

    def at(self, t: float) -> Setpoint:
        """Return the goal at the time ``t``, in s, extrapolated by its drift."""
        goal, drift = self
        if drift is None:
            return goal
        s = t - drift.passes_at
        motion = np.array([[s, s * s / 2], [1.0, s], [0.0, 1.0]]) @ drift.rates + goal.motion
        return Setpoint(motion, goal.joints, goal.rotation, moving=True)


class Motion:
    """The source of one task's setpoint at each step. `Task.begin` returns a motion.

    A subclass sets ``segment`` in its constructor. If the motion is a function of time, the
    subclass also overrides `setpoint`, and keeps ``timed`` true until the motion is over.
    """

    segment: Segment
    """Where the motion ends."""
    timed = False
    """Whether a timed trajectory is running. Its setpoints are followed as they are, unsmoothed."""
    problem = ""
    """Why the goal cannot be reached, if the motion has found that out. The task then fails."""
    remark = ""
    """What the motion is doing, for the status message."""
    solver: IKSolver | None = None
    """The inverse kinematics solver, if the target is a point or a pose."""
    free_way = False
    """Whether only the motion's end matters, so that the arm may go round a blocked path."""
    portable = True
    """Whether another law can carry on with the motion. If not, that law begins the task again."""
    margins: Array | None = None
    """The clearance for each collision pair, in m, if the motion needs less than the usual."""
    abrupt = False
    """Whether the motion must not be smoothed, as when it reacts to a contact."""
    sampled = False
    """Whether the motion's target is one sample of a stream of targets."""
    slides = False
    """Whether the motion slides along obstacles by itself, so that the shaper need not make it."""
    way: Array | None = None
    """Waypoints to the goal that have been planned already, for a route to use."""
    stops_freely_in: World | None = None
    """While the motion brakes along a curve proved free of collisions, the world of that proof."""

    @property
    def streamed(self) -> bool:
        """Whether the motion follows an unplanned, moving target, and so may meet an obstacle."""
        return self.segment.drift is not None

    @property
    def steady(self) -> bool:
        """Whether the last setpoint will hold for good, so that it need not be asked for again."""
        return False

    @property
    def ahead(self) -> Array:
        """The joint positions along what is left of a planned path, one to a row."""
        return np.zeros((0, 0))

    def future(self, times: Array) -> Array | None:
        """Return the joint positions at some coming times, one to a row, or None if unknown."""
        return None

    def foresee(self, world: World) -> None:
        """Compute `still_clear` in advance, on any thread, for a world that is not yet in force."""

    def still_clear(self, world: World) -> bool | None:
        """Return whether the planned path is free in a changed world, or None if there is none."""
        return None

    def is_only_way(self, stop: Curve, world: World) -> bool:
        """Return whether the motion's path is free while ``stop``, the quickest stop, is not."""
        return False

    def miss(self, offset: Array) -> Array:
        """Return the part of the tip's offset from the target (m, shape (3,)) that is an error."""
        return offset

    @property
    def proved(self) -> bool:
        """Whether the motion is on a curve that has been proved free of collisions."""
        return False

    @property
    def finished(self) -> bool:
        """Whether an arm that is at the goal has done all that was asked."""
        return not self.timed

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Return the `Setpoint` for this step. The default is the goal of ``segment``.

        Args:
            t: The time, in s.
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,).
        """
        if self.segment.drift and t > self.segment.drift.expires:
            self.segment = Segment(self.segment.goal)
        return self.segment.at(t)


@dataclass
class Situation:
    """What a motion may read as it runs. The reference generator keeps it up to date."""

    now: float = math.nan
    """The stamp of the arm's newest state, in s, or NaN if there is none."""
    q: Array | None = None
    """That state's joint positions, in rad or m, shape (n,)."""
    lag: float = 0.0
    """How far drives that close their own loop are behind the setpoint, in s."""
    constraints: Constraints | None = None
    """The last step's constraints. They are another stage's, and are here only during a step."""

    def note(self, estimate: Estimate) -> None:
        """Take the state and the lag from a step's estimate."""
        measured = estimate.measured
        self.now, self.q = measured.t, measured.q
        if estimate.tracking:  # Its lag counts from the end of the step that made a command.
            self.lag = estimate.tracking.lag + estimate.elapsed


class StartState(NamedTuple):
    """All that a motion may need to know as it begins."""

    robot: Robot
    options: ControlOptions
    directions: Directions | None
    """The law's task space. If it is None, points and poses become joint positions."""
    stream: Stream
    previous: Motion | None
    t: float
    q: Array
    dq: Array
    last: Setpoint | None
    """The last step's setpoint."""
    world: World | None
    """The collision world to keep clear of, if any."""
    elapsed: float = 0.0
    """The time since the last step, in s."""
    limits: Any = None
    """The `Limits` for a plan to keep to."""
    shaped: Array | None = None
    """If motion is to be smooth, the last step's position, velocity and acceleration, as rows."""
    planning: Planning | None = None
    """The runner of planning jobs."""
    period: float = SLICED_FOR
    """The control period, in s."""
    situation: Situation = Situation()

    def stopping(self) -> Curve:
        """Return the quickest smooth way to rest."""
        return stopping(self.t - self.elapsed, self.present(), self.limits)

    def following(self) -> Array | None:
        """Return the last setpoint's rows if it moved and the joints kept up with it, or None."""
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
    """Return the setpoint for standing still at some joint positions.

    Args:
        joints: The joint positions, in rad or m, shape (n,).

    Returns:
        A joint-space `Setpoint` with zero velocity and acceleration.
    """
    return Setpoint(at_rest(joints), joints)


def at_tip(robot: Robot, setpoint: Setpoint) -> Setpoint:
    """Convert a joint-space setpoint to the tip's: forward kinematics, J dq and J ddq + dJ dq."""
    q, dq, ddq = setpoint.motion
    pose, J = robot.tip_pose(q), robot.jacobian(q)
    bend = ((robot.jacobian(q + 1e-6 * dq) if setpoint.moving else J) - J) @ dq / 1e-6
    motion = np.array([[*pose[:3, 3], 0, 0, 0], J @ dq, J @ ddq + bend])
    return Setpoint(motion, q, pose[:3, :3].copy(), setpoint.moving)
