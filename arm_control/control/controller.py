"""The one interface of all controllers, and the order of the stages in a step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.approach import approach_velocity
from arm_control.control.estimation.ideal import IdealArm
from arm_control.control.laws.spring import Spring
from arm_control.control.monitoring.faults import left_behind, needs_sensor, numbness
from arm_control.control.monitoring.monitor import Monitor
from arm_control.control.monitoring.progress import (
    Progress,
    may_have_ended,
    outcome_of,
    with_outcome,
)
from arm_control.control.output.blind import bearable_gap
from arm_control.control.protection.limit import Limit
from arm_control.control.protection.protection import Protection
from arm_control.control.records import (
    Condition,
    Constraints,
    Ending,
    Estimate,
    Goal,
    LastStep,
    Outcome,
    Setpoint,
)
from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.control.reference.task import Task, conclude
from arm_control.control.reference.tasks import as_task
from arm_control.control.stages import stages_for
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.hand import payload_of
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.geometry.world import World
from arm_control.maths.arrays import FLOAT, Array
from arm_control.model.calibration.file import Calibration
from arm_control.model.robot import Robot
from arm_control.model.scales import PERSISTENCE
from arm_control.planning.ik.search import Directions
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.settings.kinds import FINITE, between
from arm_control.settings.vocabulary import EFFORT, ControlOptions

_LONGEST_PAUSE = 1.0  # s between steps, after which the arm may be anywhere
_UNHEARD = "the arm has not followed its commands through a gap in its states"
_OVERRUN = "the loop was late, and the last velocity has carried the arm off its course"


class Controller(ABC):
    """A control law, with all that goes round it. For your own, subclass it and write `effort`."""

    default_integral_gain: ClassVar[float] = 0.0
    yields: ClassVar[bool] = False
    """Whether the law is meant to give way to a push, so that nothing should learn to resist it."""
    detours = False
    """Whether the law follows `Setpoint.detour`."""
    optimises: ClassVar[bool] = False
    """Whether a smooth reach is to be planned by iLQR, and not in the least time."""
    floating = False
    """Whether, with no task, the arm is to stay wherever it is led."""

    def __init__(self, robot: Robot, dt: float, options: ControlOptions | None = None) -> None:
        self.dt = between(1e-6, 10).check("dt", dt)
        self.options = options = (options or ControlOptions()).for_drives()
        if (gain := options.integral_gain) is None:
            gain = self.default_integral_gain
        drives = stages_for(robot, self.dt, options, gain, self.yields)
        self.robot = robot = drives.robot
        self.gains = drives.gains
        """The gains in use. They are lowered if the arm rings, and `retune` is then called."""
        self.estimator, self._force, self.output = drives.estimator, drives.force, drives.output
        self.needs_sensor = needs_sensor(options, self.yields)
        """Why it cannot run without a wrist sensor; empty if it can."""
        self.monitor = Monitor(robot, options, self.yields, self.estimator.knows_drives)
        if not isinstance(directions := self.task_space(), Directions | None):
            raise ArmControlError(f"task_space() must return Directions or None: {directions!r}")
        self.reference = ReferenceGenerator(
            robot, self.dt, options, directions, self.detours, self.optimises, self.yields,
            drives.limits,
        )  # fmt: skip
        self.protection = Protection(robot, self.dt, options, drives.guards)
        self.dynamics = self.estimator.dynamics
        """M, gravity and bias at the present state, for `effort` to use."""
        self.note = ""
        """Anything unusual that `effort` wants to report in `status`."""
        self._progress, self._sprung = Progress(robot, options, self.yields), False
        self.on_error: Callable[[Exception], None] | None = None
        """A control loop sets this. An error of the user's code then brakes, and is not raised."""
        self._failed, self._stamp, self._commanded = False, math.nan, math.nan
        self.measured_at = math.nan
        """The time of the last state, s."""
        self._longest_step, self._scale = _LONGEST_PAUSE + 2 * self.dt, 1.0
        self.last = self._before_the_first_step()
        """Every stage's result at the last step."""
        self.set_scene(None)

    @abstractmethod
    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """The control law: return the efforts wanted at a state, gravity support included."""

    def task_space(self) -> Directions | None:
        """Override this to get points and poses as tip setpoints, and not as joint positions."""
        return None

    def forget(self) -> None:  # noqa: B027
        """Override this to clear what `effort` remembers. It runs before the first step too."""

    def retune(self) -> None:  # noqa: B027
        """Override this to remake whatever was derived from ``gains``."""

    def planned_path(self) -> Array | None:
        """Return the joint positions that the controller means to pass through, if it plans."""
        return None

    def step(
        self, t: float, q: ArrayLike, dq: ArrayLike | None = None, wrench: ArrayLike | None = None
    ) -> Array:
        """Return the command for the state at time ``t``, s. It is finite and within the limits.

        It is efforts, positions, velocities, or for ``mit`` rows of position, velocity and effort.
        ``wrench`` is a wrist sensor's raw reading, at the tip and in its axes, if one is new.
        """
        t = t if type(t) is float and math.isfinite(t) else FINITE.check("t", t)
        if wrench is None and self.needs_sensor and not self.estimator.sensing.wrist:
            raise ArmControlError(self.needs_sensor)
        elapsed, since_command = t - self._stamp, t - self._commanded
        braked = self.output.blind and elapsed > bearable_gap(self.dt)
        if braked or not (elapsed >= 0.0 and since_command <= self._longest_step):
            elapsed = self._begin_again(elapsed, q, dq)
            measured = self.estimator.update(t, elapsed, q, dq, self.last, wrench)
            if self.estimator.displaced:  # The first command is where the arm is.
                self.output.restart()
                self.last = self._before_the_first_step()
            self.measured_at = self._stamp = self._commanded = t
            return self._command(measured, None)
        if not elapsed and self.last.estimate.real:  # It must not move the ideal arm on.
            return np.array(self.last.command.sent)
        measured = self.estimator.update(t, elapsed, q, dq, self.last, wrench)
        self.measured_at = self._stamp = t
        if self.estimator.displaced:
            self.reference.fail(_UNHEARD, stuck=True)
            self.protection.restart()
            self.output.restart()
            self.last, since_command = self._before_the_first_step(), 0.0
        if since_command < 0.0:  # Commands with no state have run ahead.
            return self._command(measured, 0.0)
        self._commanded = t
        return self._command(measured, since_command)

    def coast(self, elapsed: float = 0.0, until: float = math.nan) -> Array:
        """Return the command for a period that has no state: servos go on, and efforts brake.

        That period ends ``elapsed`` seconds after the last command, or else at the stamp ``until``.
        """
        elapsed = min(elapsed or max(until - self._commanded, 0.0), self._longest_step)
        self._commanded += elapsed
        command = self.output.bridge(self.estimator.bodies, self.last.estimate, elapsed)
        return self._command(None, elapsed) if command is None else command

    def set_target(self, target: Task | Target | Trajectory | ArrayLike | None) -> Task | None:
        """Go to a target, follow a trajectory, or with None hold still. Return the arm's task.

        The same target again does not restart the movement. A bad one raises, and changes nothing.
        After a collision, all are ignored until `recover`.
        """
        if isinstance(target, Trajectory) and not len(target.times):
            self.stop()
            return None
        if task := None if target is None else as_task(target):
            task.check(self.robot, self.state[0] if self.state else None)
            if why := self.refusal or numbness(self.last.estimate, task.touches, self.needs_sensor):
                raise ArmControlError(why)
        latest = self.reference.latest
        task = None if self.collided else self.reference.assign(task)
        if task and task is not latest and self.last.estimate.real:  # Its own clock is a count.
            task.given_at = self.measured_at
        return task

    def set_scene(self, scene: Scene | None, world: World | None = None) -> None:
        """Keep clear of these obstacles, in place of any others. A bad scene changes nothing.

        ``world`` is what `world_for` made of it, if that was done ahead on another thread.
        """
        scene = as_scene(scene).for_robot(self.robot)
        self.scene, world = scene, world or self.world_for(scene)
        self.estimator.sensing.carry(payload := payload_of(self.robot, self.scene))
        self.output.carry(payload)
        self.reference.set_world(world)
        self.protection.set_world(world)

    def world_for(self, scene: Scene) -> World | None:
        """Prepare what there is to keep clear of in a scene. Any thread may call this."""
        if self.options.avoid_collisions and (self.robot.has_shapes or scene):
            world = self.robot.shapes.world(scene, self.options.collision_margin)
            if world:
                _ = world.shapes.trees, world.places  # They are made now, so that no step has to.
                return world
        return None

    def add_limit(self, limit: Limit) -> None:
        """Keep to a limit of your own from now on, under this law and any that takes over."""
        self.protection.add(limit)

    def stop(self) -> None:
        """Drop the task, brake as hard as the limits allow, and hold there until a new target."""
        self.reference.stop()

    def tare(self) -> None:
        """Take what the wrist sensor reads next for its bias. The tip must touch nothing."""
        if wrist := self.estimator.sensing.wrist:
            wrist.tare()

    def recover(self) -> None:
        """After a collision, take targets again. The arm holds still until it gets one."""
        self.monitor.recover()
        self.last = replace(self.last, condition=self.monitor.condition)
        if self._failed:
            self._failed = False
            self.protection.trust_added(True)
            self._forget_law()

    @property
    def task(self) -> Task | None:
        """The task that the arm is at; None while it only holds or brakes."""
        return self.reference.task

    @property
    def goal(self) -> Goal:
        """Where the setpoint is leading, for `effort` to use."""
        return self.reference.goal

    @property
    def collided(self) -> bool:
        """Whether a force has passed ``contact_limit``, and `recover` has not been called since."""
        return self.monitor.condition.collided

    @property
    def refusal(self) -> str:
        """Why the arm is only held, having shown a setting to be wrong; empty if it has not."""
        return self.estimator.weight.fault

    @property
    def state(self) -> tuple[Array, Array] | None:
        """The positions, unwrapped, and the velocities, filtered, of the last step."""
        estimate = self.last.estimate.measured
        return None if math.isnan(estimate.t) else (estimate.q, estimate.dq)

    @property
    def status(self) -> Status:
        """Whether the target is reached, and if it cannot be, why."""
        status = self._judge() if self.state else Status("moving" if self.task else "holding")
        if status.state == "stalled" and self.task and not self.last.condition.rest:
            status = replace(status, state="moving")  # It has failed, but has yet to come to rest.
        if self.collided:
            status = replace(status, state="collided", message=self._progress.collision)
        elif self.refusal:
            status = replace(status, message=self.refusal)
        return with_outcome(status, self.reference)

    @property
    def external_wrench(self) -> Array:
        """The force and torque that the world exerts on the tip, in root axes, by estimate."""
        return self._progress.wrench(self.last) if self.state else np.zeros(6)

    def restart(self) -> None:
        """Forget the past and keep the target: the next step begins anew from its state."""
        self.estimator.restart()
        self.output.restart()
        self._forget_motion()

    def interrupt(self, why: str) -> None:
        """`restart` after a break in the states. A trajectory is dropped, and not played again."""
        self.reference.interrupt(why)
        self.estimator.interrupt()
        self.output.interrupt()
        self._forget_motion()

    def take_over(self, other: "Controller") -> None:
        """Carry on with another controller's task, scene and limits, from its last command."""
        if other.options.command_interface != self.options.command_interface:
            raise ArmControlError("a controller can only take over one with its command_interface")
        self.restart()
        self.measured_at = other.measured_at
        if other.scene is not self.scene:
            self.set_scene(other.scene)
        self.estimator.take_over(other.estimator)
        self.monitor.take_over(other.monitor)
        self.reference.resume(other.reference)
        self.protection.take_over(other.protection)
        self.output.take_over(other.output)
        self.last = self._before_the_first_step()

    def calibration(self) -> Calibration:
        """Return the arm as it is now believed to be: with ``adapt``, all that has been learned."""
        return Calibration.of(self.robot, self.estimator.bodies)

    def holding_command(self, q: ArrayLike) -> Array:
        """Return what holds the arm up at ``q``, with no feedback, less what the drives add.

        For drives that close their own loop, it is the command that holds still.
        """
        return self.output.holding(self.estimator.bodies, self.robot.check(q))

    def safe_command(self, q: Array, kind: str = "gravity") -> Array:
        """Return what to leave the drives with at ``q``: what holds the arm, or ``zero`` effort.

        If torque drives have just held the arm still there, that is the effort which did it,
        whatever the model says. Otherwise it is `holding_command`.
        """
        if kind == "zero" and self.options.command_interface == EFFORT:
            return np.zeros(len(q))
        return self.output.as_held(q, self.holding_command(q))

    def approach(self, q: Array, goal: Array) -> Array:
        """Return joint velocities towards ``goal``: kp / kv (goal - q), within the speed limits."""
        velocity = np.empty(len(q))
        approach_velocity(self.dynamics.terms, tuple(self.gains), q, goal, velocity)
        return velocity

    @cached_property
    def spring(self) -> Spring:
        """The law of every press, and of impedance control."""
        return Spring(self.robot, self.dt, self.options)

    def _spring_effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Return the efforts of `spring`, eased in from whatever was commanded before."""
        if not self._sprung:
            command = self.last.command
            self.spring.forget(
                None if command.sent is None else command.applied - self.last.estimate.load
            )
        self._sprung = True
        if self.estimator.adaptation:
            self.spring.follow(self.estimator.bodies)
        return self.spring.effort(self.dynamics, t, q, dq, setpoint, self.goal, self._scale)

    def _command(self, measured: Estimate | None, elapsed: float | None) -> Array:
        """Take the steps that are due, ``elapsed`` seconds after the last command."""
        estimator, output = self.estimator, self.output
        due = output.steps_due(elapsed)
        for k in range(due):
            self._answer(estimator.advance(measured, self.last, (k + 1) / due))
        command = output.sample()
        if output.overrun is not None:
            estimator.displace(output.overrun)
            self.protection.restart()
            self.reference.fail(_OVERRUN, stuck=True)
        return command

    def _answer(self, estimate: Estimate) -> None:
        """Take the rest of a step."""
        last, reference = self.last, self.reference
        if estimate.real or estimate.felt or estimate.support:
            estimate = self._mind_hardware(estimate)
        condition = self.monitor.update(estimate, last)
        if condition.collided and not last.condition.collided:
            reference.recoil(self._progress.external(estimate), self._progress.collision)
        try:
            estimate, setpoint, asked, constraints = self._decide(estimate, condition)
        except Exception as error:  # A law, a motion or a limit may be the user's own.
            self.fail(error)
            estimate, setpoint, asked, constraints = self._decide(estimate, condition)
        goal, task, motion = reference.goal, reference.task, reference.motion
        command = self.output.update(estimate, condition, goal, setpoint, asked, constraints)
        self.last = LastStep(estimate, condition, goal, setpoint, constraints, command)
        looks = task and motion and not task.outcome and may_have_ended(self.last, last, motion)
        looks = looks and not self.estimator.weight.compensating  # That may yet refuse the task.
        if task and looks and (outcome := outcome_of(self._judge())):
            conclude(task, outcome)

    def _decide(
        self, estimate: Estimate, condition: Condition
    ) -> tuple[Estimate, Setpoint, Array, Constraints]:
        """Take the stages from the reference to protection."""
        setpoint = self.reference.update(
            estimate.t, estimate.elapsed, estimate.q, estimate.dq, condition,
            self.floating and not self._failed, self.last.constraints,
            estimate.tracking and estimate.tracking.speed_cap,
        )  # fmt: skip
        estimate, asked = self._force.apply(estimate, setpoint, self._law(estimate, setpoint))
        constraints = self.protection.update(estimate, self.reference.goal, setpoint, asked)
        return estimate, setpoint, asked, constraints

    def fail(self, error: Exception) -> None:
        """Raise an error of the user's code. In a control loop, report it and brake without it."""
        if self._failed or not self.on_error:
            raise error
        self.on_error(error)
        self._failed, self.note = True, ""
        self.reference.stop(Outcome(Ending.FAULT, repr(error)))
        self.protection.trust_added(False)

    def _forget_law(self) -> None:
        try:
            self.forget()
        except Exception as error:  # It is the user's code.
            if not self._failed:
                self.fail(error)

    def _judge(self) -> Status:
        last, planning = self.last, not self._failed and self.planned_path() is not None
        limit = self.protection.explain(last.constraints, last.command.held_by)
        return self._progress.status(last, self.reference, self.note, limit, planning)

    def _mind_hardware(self, estimate: Estimate) -> Estimate:
        """End a task that the drives or a sensor have made impossible."""
        task, estimator = self.task, self.estimator
        if task and (why := self.refusal or numbness(estimate, task.touches, self.needs_sensor)):
            self.reference.fail(why)
        if isinstance(estimator, IdealArm) and (why := left_behind(self.robot, estimate)):
            self.reference.fail(why, stuck=True)
            estimate = estimator.rejoin(estimate.measured, self.last, held=True)
        if estimate.tracking and estimate.tracking.sag is not None:
            self.protection.restart()
            self.reference.restart()
            self._sprung = False
        return estimate

    def _forget_motion(self) -> None:
        for stage in (self.monitor, self.reference, self.protection):
            stage.restart()
        self.last, self.note, self._sprung = self._before_the_first_step(), "", False
        self._stamp = self._commanded = math.nan

    def _before_the_first_step(self) -> LastStep:
        estimator, goal, nothing = self.estimator, self.reference.goal, np.zeros(self.robot.n)
        estimate = Estimate(
            math.nan,
            0.0,
            nothing,
            nothing,
            nothing,
            self.dynamics,
            estimator.joints,
            estimator.loop,
        )
        constraints, command = self.protection.constraints, self.output.command
        return LastStep(estimate, self.monitor.condition, goal, goal.end, constraints, command)

    def _begin_again(self, elapsed: float, q: ArrayLike, dq: ArrayLike | None) -> float:
        """At the first step, and after a leap in time. Return the time that counts as elapsed."""
        self.robot.check(q)  # A bad state must change nothing.
        self.robot.check(q if dq is None else dq, "dq")
        if (
            self.output.blind and 0 < elapsed < PERSISTENCE
        ):  # The motion can still be caught up with.
            self.estimator.interrupt()
            self.output.interrupt()
            self.monitor.restart()
        elif self.state:
            self.interrupt(f"time leapt by {elapsed:.3g} s")
        self._forget_law()
        return 0.0

    def _law(self, estimate: Estimate, setpoint: Setpoint) -> Array:
        t, q, dq, loop = estimate.t, estimate.q, estimate.dq, estimate.loop
        if self._failed:  # Computed torque brakes and holds, in place of the law.
            rows, gains, terms = setpoint.motion, loop.gains, self.dynamics
            ddq = rows[2] + gains.kv * (rows[1] - dq) + gains.kp * (rows[0] - q)
            return np.asarray(terms.M @ ddq + terms.bias)
        if loop.bandwidth_scale != self._scale:
            self._scale, self.gains = loop.bandwidth_scale, loop.gains
            self.retune()
        if setpoint.wrench is not None:
            self.note = ""
            return self._spring_effort(t, q, dq, setpoint)
        self._sprung = self._sprung and self.yields
        u = np.ascontiguousarray(self.effort(t, q, dq, setpoint), FLOAT)
        if u.shape != q.shape:
            raise ArmControlError(f"effort() must return shape {q.shape}, got {u.shape}")
        return u
