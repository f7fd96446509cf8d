"""The reference generator, which turns the user's task into the setpoint of each step."""

import copy
import math

import numpy as np

from arm_control.control.records import (
    Cause,
    Condition,
    Constraints,
    Estimate,
    Setpoint,
)
from arm_control.control.reference.detour import Detour
from arm_control.control.reference.goals import GoalMaker
from arm_control.control.reference.keeper import TaskKeeper
from arm_control.control.reference.motions.balance import Balance
from arm_control.control.reference.motions.brake import brake
from arm_control.control.reference.motions.hold import Hold
from arm_control.control.reference.motions.motion import Motion, Situation, StartState, at_tip
from arm_control.control.reference.routing import Router
from arm_control.control.reference.smooth.outliers import OutlierGate
from arm_control.control.reference.smooth.shaper import Shaper
from arm_control.control.reference.smoothing import Smoother
from arm_control.control.reference.stream import LEAD, LONGEST_GAP, Stream
from arm_control.control.reference.streamed import StreamedTask
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import GoTo
from arm_control.control.work import Planning
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions
from arm_control.planning.timing.curves import stopping
from arm_control.planning.timing.limits import Limits, limits_of
from arm_control.settings.vocabulary import ControlOptions

# Python 3.11 takes as long to look up a member of an enum as to call a function.
_OBSTACLE, _UNBLOCKED = Cause.OBSTACLE, Cause.NOTHING
# A detour through joint space may get round these causes.
_DETOURED = (Cause.JOINT_LIMIT, Cause.SINGULARITY)
_USUAL = ControlOptions()


class ReferenceGenerator(TaskKeeper):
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
        any_posture: Whether the law may meet a point or a pose in a posture of its own.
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
        any_posture: bool = False,
    ) -> None:
        super().__init__()
        self._robot, self._dt, self._options = robot, dt, options
        self._underactuated = bool(robot.passive.any())
        self._directions, self._detours = directions, detours
        columns = max(robot.n, 6 if directions else 0)
        limits = limits or limits_of(robot, options)
        smooth = options.reference == "smooth"
        attracts = options.reference in ("attractor", "neural")
        self._smoother = Smoother(robot, dt, options, columns) if attracts else None
        self._shaper = Shaper(robot, options, limits, optimises, yields) if smooth else None
        # Jerk limits delay a stream, so it is led further. An attractor overshoots, so less.
        self._most_lead = math.inf if smooth else LEAD / 3 if attracts else LEAD
        # A critically damped loop of frequency w passes a point by its speed there times 1 / (e w).
        self._coasting = 0.0 if smooth else options.kp**-0.5 / math.e
        self._limits = limits.planned()
        self._as_tip = directions is not None and (yields or len(directions.position) < 3)
        self._goals = GoalMaker(robot, self._as_tip, any_posture)
        self.goal = self._goals.goal
        self._world: World | None = None
        self.planning = Planning()
        # While the monitor's verdict is this one, the last setpoint holds for the next step too.
        self._steady_under: Condition | None = None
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

    def future(self, ahead: Array) -> Array | None:
        """Return the joint positions so many seconds after the last step, or None if unknown."""
        shaper = self._shaper
        times = self._t + ahead * (shaper.clock.scale if shaper else 1.0)
        positions = self.motion.future(times) if self.motion else None
        return shaper.future(times) if shaper and positions is None else positions

    def set_world(self, world: World | None) -> None:
        """Keep clear of a new world. If it blocks a path that is prescribed, the task fails."""
        self._world = world
        self._steady_under = None
        motion = self.motion
        if self._shaper:
            self._shaper.world = world
        bound = motion and not motion.free_way and not self.pending
        if world and motion and bound and motion.still_clear(world) is False:
            self.notice = self._fail(brake, "an obstacle has come in the way of the path")

    def restart(self, warm: bool = False) -> None:
        """Forget the movement so far. The task begins again at the next step."""
        super().restart()
        self.last: Setpoint | None = None
        """The setpoint of the last step."""
        self._steady_under = None
        self._previous: Motion | None = None
        self._router: Router | None = None
        self._detour = Detour()
        self._situation = Situation()
        speeds = self._options.max_speed, self._options.max_angular_speed
        if self._shaper:  # The shaper follows a stream that is too fast as well as it can.
            speeds = max(speeds[0], _USUAL.max_speed), max(speeds[1], _USUAL.max_angular_speed)
            self._shaper.restart()
        self._stream = Stream(*speeds, self._most_lead, self._coasting)
        self._gate = OutlierGate(speeds)
        self._began = -math.inf  # The time at which the motion began, in s.
        self._drifting = False  # Whether the last setpoint was moving, before it was shaped.
        self._elapsed = 0.0
        self._goals.restart()

    def assign(self, task: Task | None) -> Task | None:
        """Take a checked task, or with None hold still. Return the arm's task from now on.

        Raises:
            ArmControlError: The task is a chunk that begins a leap away. Nothing is changed.
        """
        if isinstance(task, StreamedTask):
            now, q = self._situation.now, self._situation.q
            if q is not None:
                if task.is_past(now):
                    self.late_chunks += 1
                    return self.task
                task = task.arriving(now, self._robot, q, self.task)
            else:
                task = copy.copy(task)  # It arrives as it begins, and the caller may use it again.
        if self._shaper:
            self._gate.note(self._t, task and task.target)
        return super().assign(task)

    def slow_to(self, share: float) -> None:
        """Slow a smooth motion to a share of its speed. It recovers unless this is called again."""
        if self._shaper:
            self._shaper.clock.slow_to(share)

    def go_on_from(self, setpoint: Setpoint) -> None:
        """Have the next smooth motion begin from a setpoint that the law put in place of ours."""
        if self._shaper:
            self._shaper.state[:] = setpoint.motion

    def take_over(self, other: "ReferenceGenerator") -> None:  # type: ignore[override]
        """Take up another generator's task. A portable motion goes on from where it was."""
        super().take_over(other)
        self._previous = other.motion
        self.planning = other.planning
        self._situation = other._situation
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
        estimate: Estimate | None = None,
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
            estimate: The whole estimate, by whose clock and lag jogs and chunks are timed.
        """
        if estimate:
            self._situation.note(estimate)
        if condition is self._steady_under and self.last and not (self.pending or floating):
            self._t = t
            return self.last
        if self._shaper:
            self._shaper.clock.advance(elapsed)
            t -= self._shaper.clock.lost
        self._situation.constraints = constraints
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
        assert self.motion
        margins = self._router.margins if self._router else None
        self.goal = self._goals.update(
            self.task, self.motion, self._world, margins, setpoint.moving, new, floating
        )
        self._situation.constraints = None
        self.last = setpoint
        self._t = t
        steady = not floating and self.motion.steady and self._is_idle(self.motion, condition)
        self._steady_under = condition if steady else None
        return setpoint

    def _is_idle(self, motion: Motion, condition: Condition) -> bool:
        """Return whether a steady motion's setpoint goes out as it is, with no call to reroute."""
        if self._shaper or self._smoother or self._detour.solver:
            return False
        if condition.blocked_by is not _UNBLOCKED:
            return False
        return not (self._router and self._router.due(motion, self._world, False, math.inf))

    def _must_go_on(self, motion: Motion, t: float, condition: Condition) -> bool:
        """Return whether the arm must keep to a proved curve, since a stop here would collide.

        Whatever comes next therefore begins from a state that has a free way to rest.
        """
        if not (self._shaper and self._world and motion.proved) or condition.collided:
            return False
        stop = stopping(t, self._shaper.state, self._limits)
        return motion.is_only_way(stop, self._world)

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
            self._dt,
            self._situation,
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
            if self._underactuated and (self.paused or not self.task):
                begin = Balance
            elif self.paused:
                begin = brake
            motion = self.motion = begin(self._start(t, q, dq))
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
