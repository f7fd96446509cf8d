"""From what the user asked for to the setpoint of each step."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from arm_control.control.reference.courses.brake import Brake
from arm_control.control.reference.courses.course import Course, Outset
from arm_control.control.reference.courses.hold import Hold
from arm_control.control.reference.courses.joints import ToJoints
from arm_control.control.reference.courses.playback import Playback
from arm_control.control.reference.courses.press import Press
from arm_control.control.reference.courses.recoil import Recoil
from arm_control.control.reference.courses.route import Route
from arm_control.control.reference.courses.servo import SHORT, Servo
from arm_control.control.reference.courses.tip import ToTip
from arm_control.control.reference.navigator import Navigator
from arm_control.control.reference.setpoint import Setpoint
from arm_control.control.reference.smoothing import Smoother
from arm_control.control.reference.stream import Stream
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions, Search
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.settings.vocabulary import ControlOptions

REPEAT_TIME = 1.5
"""A copy of a trajectory that comes within this many seconds of the last copy is a repeat."""


class Guide:
    """Begins a course for each task, asks it for the setpoint, and smooths its jumps.

    With ``directions``, points and poses stay in task space. Without, they become joint positions.
    """

    def __init__(
        self, robot: Robot, dt: float, options: ControlOptions, directions: Directions | None
    ) -> None:
        self._robot, self._options, self._directions = robot, options, directions
        columns = max(robot.n, 6 if directions else 0)
        abrupt = options.reference == "step"
        self._smoother = None if abrupt else Smoother(robot, dt, options, columns)
        self.task: Target | Trajectory | None = None
        self.world: World | None = None
        """What to keep clear of."""
        self._dt = dt
        self.restart()

    @property
    def goal(self) -> Setpoint | None:
        """Where the task ends, or where it last was if it moves."""
        return self.course.leg.goal if self.course else None

    @property
    def search(self) -> Search | None:
        """The inverse kinematics, if the task is a point or a pose."""
        return self.course.search if self.course else None

    @property
    def playback(self) -> Playback | None:
        """The trajectory that is playing, if one is."""
        return self.course if isinstance(self.course, Playback) and self.course.timed else None

    @property
    def margins(self) -> Array | None:
        """What the barrier is to keep, where that is less than usual."""
        on_route = self.course.margins if isinstance(self.course, Route) else None
        return on_route if on_route is not None or not self._navigator else self._navigator.margins

    def route(self) -> Array | None:
        """Joint positions along what is left of the way round, if the arm is on one."""
        ahead = self.course.ahead if isinstance(self.course, Route) else np.zeros(0)
        return (
            np.linspace(ahead[:-1], ahead[1:], 8, axis=1).reshape(-1, self._robot.n)
            if len(ahead) > 1
            else None
        )

    def restart(self) -> None:
        """Forget the movement so far. The task begins again at the next step."""
        self.pending = True
        self.course: Course | None = None
        self.last: Setpoint | None = None
        """The setpoint of the last step."""
        self._t, self._copied_at = math.nan, math.nan
        self._ending: Callable[[Outset], Course] = Hold
        self._navigator: Navigator | None = None
        self._stream = Stream(self._options.max_speed, self._options.max_angular_speed)

    def assign(self, task: Target | Trajectory | None) -> None:
        """Take a checked task. The same one again changes nothing, but see `REPEAT_TIME`."""
        again = isinstance(task, Trajectory) and self._t - self._copied_at > REPEAT_TIME
        if task != self.task or again:
            self.task, self.pending, self._ending = task, True, Hold
        self._copied_at = self._t

    def stop(self) -> None:
        """Drop the task, and brake. Once more, with no task since, changes nothing."""
        if self._ending is Hold:
            self.task, self.pending, self._ending = None, True, Brake

    def hold_here(self) -> None:
        """With no task, hold wherever the arm is at the next step."""
        self.pending, self._ending = True, Hold

    def recoil(self, pushed: Array) -> None:
        """Drop the task, and back off from what pushes the joints so."""
        self.task, self.pending, self._ending = None, True, partial(Recoil, pushed)

    def resume(self, other: "Guide") -> None:
        """Take up another guide's task. A trajectory, or a hold, goes on where it was."""
        self.assign(other.task)
        self._t, self._copied_at, self._ending = other._t, other._copied_at, other._ending
        if isinstance(other.course, Press):
            self.course = other.course  # The next one carries on with its force.
        elif not other.pending and not isinstance(other.task, Target):
            self.course, self.pending, self.last = other.course, False, other.last
            if self._smoother:
                self._smoother.calm()

    def update(self, t: float, elapsed: float, q: Array, dq: Array, held: bool = False) -> Setpoint:
        """The setpoint for this step. ``held`` says that the barrier held the last one back."""
        course, world, navigator = self.course, self.world, self._navigator
        if world is not None and navigator and course and self.last and not self.pending:
            steady = course.timed or not self.last.moving
            if steady and navigator.due(course, world, held, t, elapsed):
                steered = navigator.steer(course, self._outset(t, q, dq))
                if steered is not course and steered and self._smoother:
                    self._smoother.calm()
                self.course = course = steered or course
                self.pending = steered is None
        if self.pending or self._smoother or course is None:
            setpoint = self._setpoint(t, elapsed, q, dq)
        else:
            setpoint = course.setpoint(t, q, dq)
        self.last, self._t = setpoint, t
        return setpoint

    def _outset(self, t: float, q: Array, dq: Array) -> Outset:
        about = self._robot, self._options, self._directions, self._stream
        return Outset(*about, self.course, t, q, dq, self.last, self.world)

    def _setpoint(self, t: float, elapsed: float, q: Array, dq: Array) -> Setpoint:
        """The course's setpoint, where a course has to be begun or its jumps smoothed."""
        course, smoother = self.course, self._smoother
        before = course.leg if course and not course.timed else None
        if self.pending or course is None:
            course = self.course = self._begin(self._outset(t, q, dq))
            self.pending, self._copied_at = False, t
            self._navigator = Navigator(self._dt) if isinstance(course, ToTip | ToJoints) else None
            if smoother and course.timed:
                smoother.calm()
        timed, setpoint = course.timed, course.setpoint(t, q, dq)
        if not smoother or course.timed or setpoint.wrench is not None:
            return setpoint
        if course.leg is not before and not timed:
            smoother.bridge(before.at(t) if before else None, setpoint, q, dq)
        return smoother.smooth(setpoint, elapsed)

    def _begin(self, outset: Outset) -> Course:
        task = self.task
        if task is None:
            return self._ending(outset)
        if isinstance(task, Trajectory):
            if task.times[-1] <= SHORT:
                return Servo(task, outset)
            if (motion := outset.following()) is None:
                return Playback(task, outset.robot, outset.t, outset.q, outset.dq)
            position, velocity, acceleration = motion
            position = position + (outset.t - self._t) * velocity
            return Playback(task, outset.robot, outset.t, position, velocity, acceleration)
        if task.wrench is not None:
            return Press(task, outset)
        return ToTip(task, outset) if task.joints is None else ToJoints(task, outset)
