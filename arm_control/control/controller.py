"""The one interface of all controllers, and the order of the stages in a step."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.approach import approach_velocity
from arm_control.control.estimation.estimator import Estimator
from arm_control.control.gains import workable_gains
from arm_control.control.laws.spring import Spring, pressing
from arm_control.control.monitoring.monitor import Monitor
from arm_control.control.output.torque import TorqueOutput
from arm_control.control.protection.limit import Limit
from arm_control.control.protection.protection import Protection
from arm_control.control.records import Estimate, Goal, LastStep, Setpoint
from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import as_task
from arm_control.control.report import Reporter, with_outcome
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.geometry.world import World
from arm_control.maths.arrays import FLOAT, Array
from arm_control.model.calibration.file import Calibration
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.settings.kinds import FINITE, between
from arm_control.settings.vocabulary import ControlOptions

_LONGEST_PAUSE = 1.0  # s between steps, after which the arm may be anywhere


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
        self.robot, self.dt = robot, between(1e-6, 10).check("dt", dt)
        self.options = options = options or ControlOptions()
        self.gains = workable_gains(robot, self.dt, options)
        """The gains in use. They are lowered if the arm rings, and `retune` is then called."""
        if (gain := options.integral_gain) is None:
            gain = self.default_integral_gain
        self.estimator = Estimator(robot, self.dt, options, self.gains, gain, self.yields)
        self.monitor = Monitor(robot, options, self.yields, self.estimator.knows_drives)
        self.reference = ReferenceGenerator(
            robot, self.dt, options, self.task_space(), self.detours, self.optimises, self.yields
        )
        self.protection = Protection(robot, self.dt, options)
        self.output = TorqueOutput(robot, self.dt, options, self.yields)
        self.dynamics = self.estimator.dynamics
        """M, gravity and bias at the present state, for `effort` to use."""
        self.note = ""
        """Anything unusual that `effort` wants to report in `status`."""
        self._reporter, self._sprung = Reporter(robot, options, self.yields), False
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

    def step(self, t: float, q: ArrayLike, dq: ArrayLike) -> Array:
        """Return the efforts for the state at time ``t``, s. They are finite and within limits."""
        t = t if type(t) is float and math.isfinite(t) else FINITE.check("t", t)
        elapsed = t - self.last.estimate.t
        if not 0.0 <= elapsed <= self._longest_step:
            elapsed = self._begin_again(elapsed, q, dq)
        last, reference = self.last, self.reference
        estimate = self.estimator.update(t, elapsed, q, dq, last)
        condition = self.monitor.update(estimate, last)
        if condition.collided and not last.condition.collided:
            reference.recoil(np.array(estimate.joints["external"][:, 1]), self._reporter.collision)
        setpoint = reference.update(
            t, elapsed, estimate.q, estimate.dq, condition, self.floating, last.constraints
        )
        asked, goal = self._law(estimate, setpoint), reference.goal
        if setpoint.wrench is not None:
            estimate, asked = pressing(
                estimate, asked, setpoint.wrench @ self.robot.jacobian(estimate.q)
            )
        constraints = self.protection.update(estimate, goal, setpoint, asked)
        command = self.output.update(estimate, condition, goal, setpoint, asked, constraints)
        self.last = LastStep(estimate, condition, goal, setpoint, constraints, command)
        if condition is not last.condition and goal.task and not goal.task.outcome:
            self._conclude()
        return command.sent.copy()  # type: ignore[union-attr]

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
        return None if self.collided else self.reference.assign(task)

    def set_scene(self, scene: Scene | None, world: World | None = None) -> None:
        """Keep clear of these obstacles, in place of any others. A bad scene changes nothing.

        ``world`` is what `world_for` made of it, if that was done ahead on another thread.
        """
        self.scene, world = as_scene(scene), world or self.world_for(as_scene(scene))
        self.reference.set_world(world)
        self.protection.set_world(world)

    def world_for(self, scene: Scene) -> World | None:
        """Prepare what there is to keep clear of in a scene. Any thread may call this."""
        if self.options.avoid_collisions and (self.robot.has_shapes or scene):
            return self.robot.shapes.world(scene, self.options.collision_margin) or None
        return None

    def add_limit(self, limit: Limit) -> None:
        """Keep to a limit of your own from now on, under this law and any that takes over."""
        self.protection.add(limit)

    def stop(self) -> None:
        """Drop the task, brake as hard as the limits allow, and hold there until a new target."""
        self.reference.stop()

    def abandon(self, why: str) -> None:
        """Have the task fail for a reason, and hold still."""
        self.reference.abandon(why)

    def recover(self) -> None:
        """After a collision, take targets again. The arm holds still until it gets one."""
        self.monitor.recover()
        self.last = replace(self.last, condition=self.monitor.condition)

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
    def state(self) -> tuple[Array, Array] | None:
        """The positions, unwrapped, and the velocities, filtered, of the last step."""
        estimate = self.last.estimate
        return None if math.isnan(estimate.t) else (estimate.q, estimate.dq)

    @property
    def status(self) -> Status:
        """Whether the target is reached, and if it cannot be, why."""
        status = Status("moving" if self.task else "holding")
        if self.state:
            last, planning = self.last, self.planned_path() is not None
            limit = self.protection.explain(last.constraints, last.command.held_by)
            status = self._reporter.status(last, self.reference, self.note, limit, planning)
            self.reference.conclude(status.state, status.message)
        if self.collided:
            status = replace(status, state="collided", message=self._reporter.collision)
        return with_outcome(status, self.reference)

    @property
    def external_wrench(self) -> Array:
        """The force and torque that the world exerts on the tip, in root axes, by estimate."""
        return self._reporter.wrench(self.last) if self.state else np.zeros(6)

    def restart(self) -> None:
        """Forget the past and keep the target: the next step begins anew from its state."""
        for stage in (self.estimator, self.monitor, self.reference, self.protection, self.output):
            stage.restart()
        self.last, self.note, self._sprung = self._before_the_first_step(), "", False

    def interrupt(self, why: str) -> None:
        """`restart` after a break in the states. A trajectory is dropped, and not played again."""
        self.reference.interrupt(why)
        self.restart()

    def take_over(self, other: "Controller") -> None:
        """Carry on with another controller's task, scene and limits, from its last command."""
        self.restart()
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
        """Return what holds the arm up at ``q``, with no feedback, less what the drives add."""
        return self.output.holding(self.estimator.bodies, self.robot.check(q))

    def approach(self, q: Array, goal: Array) -> Array:
        """Return joint velocities towards ``goal``: kp / kv (goal - q), within the speed limits."""
        velocity = np.empty(len(q))
        approach_velocity(self.dynamics.terms, tuple(self.gains), q, goal, velocity)
        return velocity

    @cached_property
    def spring(self) -> Spring:
        """The law of every press, and of impedance control."""
        return Spring(self.robot, self.dt, self.options)

    def sprung(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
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

    def _begin_again(self, elapsed: float, q: ArrayLike, dq: ArrayLike) -> float:
        """At the first step, and after a leap in time. Return the time that counts as elapsed."""
        self.robot.check(q), self.robot.check(dq, "dq")  # A bad state must change nothing.
        if self.state:
            self.interrupt(f"time leapt by {elapsed:.3g} s")
        self.forget()
        return 0.0

    def _law(self, estimate: Estimate, setpoint: Setpoint) -> Array:
        t, q, dq, loop = estimate.t, estimate.q, estimate.dq, estimate.loop
        if loop.bandwidth_scale != self._scale:
            self._scale, self.gains = loop.bandwidth_scale, loop.gains
            self.retune()
        if setpoint.wrench is not None:
            self.note = ""
            return self.sprung(t, q, dq, setpoint)
        self._sprung = self._sprung and self.yields
        u = np.ascontiguousarray(self.effort(t, q, dq, setpoint), FLOAT)
        if u.shape != q.shape:
            raise ArmControlError(f"effort() must return shape {q.shape}, got {u.shape}")
        return u

    def _conclude(self) -> None:
        """Have the task's outcome decided, if the verdict says that there may be one."""
        motion, condition = self.reference.motion, self.last.condition
        if motion and (condition.near or condition.rest or condition.stalled or motion.problem):
            _ = self.status
