"""The reference generator, which turns the user's task into the setpoint of each step."""

import copy
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from arm_control.control.records import (
    STOPPED,
    Cause,
    Condition,
    Constraints,
    Ending,
    Goal,
    Outcome,
    Setpoint,
)
from arm_control.control.reference.detour import Detour
from arm_control.control.reference.motions.brake import brake
from arm_control.control.reference.motions.hold import Hold
from arm_control.control.reference.motions.motion import Motion, StartState, at_tip, rest_at
from arm_control.control.reference.motions.recoil import Recoil
from arm_control.control.reference.routing import Router
from arm_control.control.reference.smooth.outliers import OutlierGate
from arm_control.control.reference.smooth.shaper import Shaper
from arm_control.control.reference.smoothing import Smoother
from arm_control.control.reference.stream import LONGEST_GAP, Stream
from arm_control.control.reference.task import Task, conclude, renew
from arm_control.control.reference.tasks import GoTo
from arm_control.control.work import Planning
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions
from arm_control.planning.timing.curves import stopping
from arm_control.planning.timing.limits import Limits, limits_of
from arm_control.settings.vocabulary import ControlOptions

_OBSTACLE = Cause.OBSTACLE
# A detour through joint space may get round these causes.
_DETOURED = (Cause.JOINT_LIMIT, Cause.SINGULARITY)
_USUAL = ControlOptions()


class ReferenceGenerator:
    """The stage that owns the task, begins its motion, and smooths the motion's setpoints.

    Args:
        robot: The model of the arm.
        dt: The control period, in s.
        options: The controller's settings.
        directions: The law's task space. If it is None, points and poses become joint positions.
        detours: Whether the law can follow `Setpoint.detour`.
        optimises: Whether smooth motion, which is made in joint space, is planned by iLQR.
        yields: Whether the law is compliant, so that it gets smooth motion as the tip's.
        limits: The kinematic limits for motions, or None for those of the robot and options.
    """

    def __init__(
        self,
        robot: Robot,
        dt: float,
        options: ControlOptions,
        directions: Directions | None,
        detours: bool = False,
        optimises: bool = False,
        yields: bool = False,
        limits: Limits | None = None,
    ) -> None:
        self._robot, self._options = robot, options
        self._directions, self._detours = directions, detours
        columns = max(robot.n, 6 if directions else 0)
        limits = limits or limits_of(robot, options)
        smooth = options.reference == "smooth"
        attracts = options.reference in ("attractor", "neural")
        self._smoother = Smoother(robot, dt, options, columns) if attracts else None
        self._shaper = Shaper(robot, options, limits, optimises, yields) if smooth else None
        self._limits = limits.planned()
        self._as_tip = directions is not None and (yields or len(directions.position) < 3)
        self.task: Task | None = None
        """The arm's present task, or None while the arm only holds or brakes."""
        self.latest: Task | None = None
        """The last task that was given, even if it has been dropped."""
        self.notice = ""
        """Why the last task was dropped, if nobody asked for that."""
        self.stuck = False
        """Whether the last task was dropped because the arm did not follow its commands."""
        self.goal = Goal(rest_at(np.zeros(robot.n)))
        self._world: World | None = None
        self.planning = Planning()
        self.paused = ""
        """Why the arm is kept at rest though it may have a task; empty if it is not."""
        self.restart()

    @property
    def remark(self) -> str:
        """The status message for anything unusual about the path that the arm is taking."""
        if self._detour.active and not self.pending and not (self.task and self.task.outcome):
            return "the straight line is blocked; going round through joint space"
        own = self.motion.remark if self.motion else ""
        shaper = self._shaper
        return (shaper.clock.remark or own or shaper.remark) if shaper else own

    @property
    def world(self) -> World | None:
        """The collision world that motions keep clear of, if any."""
        return self._world

    @property
    def limits(self) -> Limits:
        """The kinematic limits that a plan must keep to."""
        return self._limits

    def route(self) -> Array | None:
        """Return the joint positions along the rest of a planned path, shape (k, n), or None."""
        if not self.motion or len(ahead := self.motion.ahead) < 2:
            return self._shaper.ahead if self._shaper else None
        return np.linspace(ahead[:-1], ahead[1:], 8, axis=1).reshape(-1, self._robot.n)

    def set_world(self, world: World | None) -> None:
        """Keep clear of a new world. If it blocks a path that is prescribed, the task fails."""
        self._world = world
        motion = self.motion
        if self._shaper:
            self._shaper.world = world
        bound = motion and not motion.free_way and not self.pending
        if world and motion and bound and motion.still_clear(world) is False:
            self.notice = self._fail(brake, "an obstacle has come in the way of the path")

    def pause(self, why: str) -> None:
        """Brake, and begin no task until this is called with an empty ``why``.

        A task that has begun and is not resumable fails, with ``why`` as its reason.
        """
        if bool(why) != bool(self.paused):
            if why:
                self.interrupt(why)
            self.pending = True
        self.paused = why

    def restart(self) -> None:
        """Forget the movement so far. The task begins again at the next step."""
        self.pending = True
        """Whether a motion has yet to be begun for the task."""
        self.motion: Motion | None = None
        self.last: Setpoint | None = None
        """The setpoint of the last step."""
        self._t = math.nan  # The time of the last step, in s.
        self._sent_at = math.nan  # The time at which the task was last sent or begun, in s.
        self._moving = False  # Whether the setpoint was moving when `goal` was last replaced.
        self._ending: Callable[[StartState], Motion] = Hold
        self._previous: Motion | None = None
        self._router: Router | None = None
        self._detour = Detour()
        speeds = self._options.max_speed, self._options.max_angular_speed
        if self._shaper:  # The shaper follows a stream that is too fast as well as it can.
            speeds = max(speeds[0], _USUAL.max_speed), max(speeds[1], _USUAL.max_angular_speed)
            self._shaper.restart()
        self._stream = Stream(*speeds, bool(self._shaper))
        self._gate = OutlierGate(speeds)
        self._began = -math.inf  # The time at which the motion began, in s.
        self._drifting = False  # Whether the last setpoint was moving, before it was shaped.
        self._elapsed = 0.0
        if self.task and self.task.outcome:  # An outcome is final, so a second try is a new task.
            self._take(copy.copy(self.task))

    def interrupt(self, why: str) -> None:
        """Drop a task that has begun and may not begin again, after a gap in time or a leap."""
        if self.task and not self.task.resumable and not self.pending:
            cut_short = self.motion is not None and self.motion.timed
            why = self._fail(Hold, f"the motion was cut short: {why}")
            self.notice = why if cut_short else ""

    def assign(self, task: Task | None) -> Task | None:
        """Take a checked task, or with None hold still. Return the arm's task from now on.

        A task that only repeats the present one is ignored.
        """
        gap = self._t - self._sent_at
        self._sent_at = self._t
        if self._shaper:
            self._gate.note(self._t, task and task.target)
        if task is not self.task and not (task and self.task and task.repeats(self.task, gap)):
            self._drop(Hold, Outcome(Ending.REPLACED))
            if task:
                self._take(copy.copy(task) if task.id else task)
        return self.task

    def stop(self, outcome: Outcome = STOPPED) -> None:
        """Drop the task with this outcome, and brake. A second stop in a row changes nothing."""
        if self._ending is Hold:
            self._drop(brake, outcome)

    def fail(self, why: str, stuck: bool = False) -> None:
        """Drop the task as stalled, and hold still.

        Args:
            why: The reason, which the status keeps reporting.
            stuck: Whether the arm is not where it was commanded, and so holds where it is next
                found.
        """
        self.notice = self._fail(Hold, why)
        self.stuck = stuck
        if stuck:
            self.restart()

    def recoil(self, external: Array, why: str) -> None:
        """Drop the task as collided, and back away from the ``external`` joint torques."""
        self._drop(partial(Recoil, external), Outcome(Ending.COLLIDED, why))

    def resume(self, other: "ReferenceGenerator") -> None:
        """Take up another generator's task. A portable motion goes on from where it was."""
        self.task = other.task
        self.latest = other.latest
        self.notice = other.notice
        self._t = other._t
        self._sent_at = other._sent_at
        self._ending = other._ending
        self._previous = other.motion
        self.planning = other.planning
        self.paused = other.paused
        if self._shaper and other._shaper:
            self._shaper.take_over(other._shaper)
        if not other.pending and other.motion and other.motion.portable:
            self.motion = other.motion
            self.pending = False
            self.last = other.last
            if self._smoother:
                self._smoother.calm()

    def update(
        self,
        t: float,
        elapsed: float,
        q: Array,
        dq: Array,
        condition: Condition = Condition(),  # noqa: B008
        floating: bool = False,
        constraints: Constraints | None = None,
        speed_cap: Array | None = None,
    ) -> Setpoint:
        """Return the setpoint for this step, and bring ``goal`` up to date.

        Args:
            t: The time, in s.
            elapsed: The time since the last step, in s.
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,).
            condition: The monitor's verdict, which says whether the arm is blocked.
            floating: Whether an arm with no task is to hold wherever it is led.
            constraints: The last step's constraints, along which a smooth stream slides.
            speed_cap: The joint speeds to which any other smooth motion is slowed, shape (n,).
        """
        if self._shaper:
            self._shaper.clock.advance(elapsed)
            t -= self._shaper.clock.lost
        motion = self.motion
        router = self._router
        new = self.pending
        self._elapsed = elapsed
        if router and motion and not new and (motion.timed or not self._drifting):
            cause = condition.blocked_by
            blocked = cause is _OBSTACLE
            if router.due(motion, self._world, blocked, t):
                new = self._steer(router.steer(motion, self._start(t, q, dq), blocked))
            elif cause in _DETOURED:
                new = self._take_detour(motion, q)
        elif floating and self.task is None:
            self.pending = True
            self._ending = Hold
        if self.task and motion and t < self._gate.until and not self.paused:
            if stand_in := self._gate.stand_in(t):
                motion = self.motion = GoTo(stand_in).begin(self._start(t, q, dq))
            setpoint = motion.setpoint(t, q, dq)
            new = False
        elif self.pending and motion and self._must_go_on(motion, t, condition):
            setpoint = motion.setpoint(t, q, dq)
            new = False
        elif self.pending or self._smoother or self.motion is None:
            setpoint = self._begin_or_smooth(t, elapsed, q, dq)
        else:
            setpoint = self.motion.setpoint(t, q, dq)
        if self._detour.solver and setpoint.rotation is not None:
            # The detour ends at the same setpoint, so this is no jump.
            setpoint = self._detour.applied(setpoint, q, elapsed)
        self._drifting = setpoint.moving
        if self._shaper and self.motion:
            setpoint = self._shape(
                self._shaper, self.motion, t, q, dq, setpoint, floating, constraints, speed_cap
            )
        self._publish(setpoint, new, floating)
        self.last = setpoint
        self._t = t
        return setpoint

    def _must_go_on(self, motion: Motion, t: float, condition: Condition) -> bool:
        """Return whether the arm must keep to a proved curve, since a stop here would collide.

        Whatever comes next therefore begins from a state that has a free way to rest.
        """
        if not (self._shaper and self._world and motion.proved) or condition.collided:
            return False
        stop = stopping(t, self._shaper.state, self._limits)
        return motion.is_only_way(stop, self._world)

    def _take(self, task: Task) -> None:
        """Make a task the present one, with the next id."""
        renew(task, self.latest.id + 1 if self.latest else 1, self._t)
        self.task = self.latest = task

    def _fail(self, ending: Callable[[StartState], Motion], why: str) -> str:
        """Drop the task as stalled, and return the reason."""
        self._drop(ending, Outcome(Ending.STALLED, why))
        return why

    def _drop(self, ending: Callable[[StartState], Motion], outcome: Outcome) -> None:
        """End the task with an outcome.

        ``ending`` makes the motion that follows if no task does.
        """
        if self.task:
            conclude(self.task, outcome, dropped=True)
        self.task = None
        self.pending = True
        self._ending = ending
        self.notice = ""
        self.stuck = False

    def _start(self, t: float, q: Array, dq: Array) -> StartState:
        """Gather the state from which a new motion begins."""
        previous = self.motion or self._previous
        anew = self.task is None or t - self._began > LONGEST_GAP  # A stream may lead the arm.
        shaped = self._shaper.join(t, self._elapsed, q, dq, anew).copy() if self._shaper else None
        return StartState(
            self._robot,
            self._options,
            self._directions,
            self._stream,
            previous,
            t,
            q,
            dq,
            self.last,
            self._world,
            self._elapsed,
            self._limits,
            shaped,
            self.planning,
        )

    def _shape(
        self,
        shaper: Shaper,
        motion: Motion,
        t: float,
        q: Array,
        dq: Array,
        setpoint: Setpoint,
        floating: bool,
        constraints: Constraints | None,
        speed_cap: Array | None,
    ) -> Setpoint:
        """Return the setpoint made smooth, unless the motion is abrupt or in task space."""
        if motion.abrupt or setpoint.rotation is not None or (floating and not self.task):
            shaper.restart()
            return setpoint
        shaper.join(t, self._elapsed, q, dq)
        shaped = shaper.shape(t, setpoint, motion, constraints, speed_cap)
        return at_tip(self._robot, shaped) if self._as_tip and motion.solver else shaped

    def _steer(self, steered: Motion | None) -> bool:
        """Go on with the router's choice of motion, and return whether that is a change."""
        if steered is self.motion:
            return False
        self._reset_clock()
        if steered and self._smoother:
            self._smoother.calm()
        self.motion = steered or self.motion
        self.pending = steered is None
        self._detour = Detour()
        return True

    def _reset_clock(self) -> None:
        if self._shaper:
            self._shaper.clock.reset()

    def _take_detour(self, motion: Motion, q: Array) -> bool:
        """Begin a detour through joint space if one is possible, and return whether one began."""
        solver = motion.solver
        in_task_space = motion.segment.goal.rotation is not None
        if (
            not (self._detours and in_task_space and solver and solver.done and not solver.local)
            or self._detour.active
        ):
            return False
        self._detour.begin(solver, q)
        return True

    def _begin_or_smooth(self, t: float, elapsed: float, q: Array, dq: Array) -> Setpoint:
        """Begin a motion if one is due.

        Return its setpoint, through the attractor if there is one.
        """
        motion, smoother = self.motion, self._smoother
        before = motion.segment if motion and not motion.timed else None
        if self.pending or motion is None:
            self.planning.cancel()
            self._reset_clock()
            begin = self.task.begin if self.task else self._ending
            motion = self.motion = (brake if self.paused else begin)(self._start(t, q, dq))
            self.pending = False
            self._sent_at = self._began = t
            self._previous = None
            self._router = Router(t, self._world) if motion.free_way else None
            self._detour.renew()
            if smoother and motion.timed:
                smoother.calm()
        timed = motion.timed  # The call below may change the flag.
        setpoint = motion.setpoint(t, q, dq)
        if not smoother or motion.timed or setpoint.wrench is not None:
            return setpoint
        if motion.segment is not before and not timed:
            smoother.bridge(before.at(t) if before else None, setpoint, q, dq)
        return smoother.smooth(setpoint, elapsed)

    def _publish(self, setpoint: Setpoint, new: bool, floating: bool) -> None:
        """Replace the goal if it has changed. One sample of a stream after another is no jump."""
        motion, goal = self.motion, self.goal
        moving = setpoint.moving
        assert motion
        margins = motion.margins
        if margins is None and self._router:
            margins = self._router.margins
        jumped = moving != self._moving or (new and not moving)
        stops_freely = self._world is not None and motion.stops_freely_in is self._world
        proved = motion.proved or (motion.timed and stops_freely)
        if (
            jumped
            or motion.segment is not goal.segment
            or margins is not goal.margins
            or motion.timed != goal.timed
            or floating != goal.floating
            or proved != goal.proved
        ):
            directions = motion.solver.directions if motion.solver else None
            end = motion.segment.goal
            epoch = goal.epoch + 1 if jumped else goal.epoch
            self._moving = moving
            if self._as_tip and directions and end.rotation is None:
                end = at_tip(self._robot, end)
            self.goal = Goal(
                end,
                epoch,
                self.task,
                motion.segment,
                directions,
                motion.timed,
                margins,
                floating,
                proved,
                motion.free_way and not motion.sampled,
            )
