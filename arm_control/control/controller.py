"""The base class of all controllers: what a user can ask of one, and what it reports."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.approach import approach_velocity
from arm_control.control.estimation.estimator import Estimator
from arm_control.control.laws.law import Law
from arm_control.control.monitoring.progress import with_outcome
from arm_control.control.output.base import Output
from arm_control.control.pipeline import Pipeline
from arm_control.control.protection.limit import Limit
from arm_control.control.records import Goal, LastStep
from arm_control.control.reference.generator import ReferenceGenerator
from arm_control.control.reference.optimal_tasks import (
    RunPlan,
    for_passive_joints,
    require_same_dynamics,
)
from arm_control.control.reference.task import Schedule, Task
from arm_control.control.reference.tasks import as_task
from arm_control.control.remaking import Remakable, require_changeable
from arm_control.control.servo_pipeline import ServoPipeline
from arm_control.control.stages import options_for, stages_for
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.hand import payload_of
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.calibration.file import Calibration
from arm_control.model.robot import Robot
from arm_control.planning.ilqr.plan import Plan
from arm_control.planning.target import Target
from arm_control.planning.trajectory import Trajectory
from arm_control.settings.kinds import FINITE, between
from arm_control.settings.vocabulary import EFFORT, ControlOptions


class _Reserved(property):
    """A read-only property, which tells a law that assigns to it that the name is taken."""

    def __set__(self, controller: object, value: object) -> None:
        name = getattr(self.fget, "__name__", "")
        raise ArmControlError(f"Controller uses the name {name!r} itself; choose another")


if TYPE_CHECKING:
    reserved = property
else:
    reserved = _Reserved


class Controller(Law, Remakable):
    """A control law, together with the estimation, reference generation and limits around it.

    Give a controller a target with `set_target`, and call `step` with each state of the arm. To
    write your own law, subclass `Controller` and define `effort`. Units are SI, and n is the number
    of joints. An effort is a torque in N·m, or a force in N for a prismatic joint.

    A controller can be pickled or deep-copied at any step, and the copy goes on exactly alike.

    Args:
        robot: The model of the arm.
        dt: The control period, in s, from 1e-6 to 10.
        options: The controller's settings, or None for the defaults.

    Raises:
        ArmControlError: If ``dt`` or an option is invalid for this robot, or `task_space` returns
            neither `Directions` nor None.
    """

    needs_every_drive: ClassVar[bool] = False
    """Whether the law refuses a robot that has passive joints."""
    swings: ClassVar[bool] = False
    """Whether an arm with passive joints is swung to its targets by plans, which the law tracks."""

    def __init__(self, robot: Robot, dt: float, options: ControlOptions | None = None) -> None:
        robot.require_one_tip()
        if self.needs_every_drive and robot.passive.any():
            raise ArmControlError(
                f"{type(self).__name__} needs a drive on every joint, and "
                f"{robot.passive_names[0]!r} is passive; use lqr, or a law of your own"
            )
        self.dt = between(1e-6, 10).check("dt", dt)
        options = options or ControlOptions()
        options = options.changed(self._overrides) if self._overrides else options
        self.options = options = options_for(robot, options)
        if (gain := options.integral_gain) is None:
            gain = self.default_integral_gain
        drives = stages_for(robot, self.dt, options, gain, self.yields)
        self.robot = drives.robot
        self._real_robot = robot  # On servos, the law controls an ideal arm in its place.
        self._underactuated = bool(robot.passive.any())
        self.gains = drives.gains
        self.note = ""
        self.dynamics = drives.estimator.dynamics
        """The mass matrix ``M``, ``gravity`` and ``bias`` at the present state, for `effort`."""
        kind = Pipeline if options.command_interface == EFFORT else ServoPipeline
        self.pipeline = kind(self, drives, self.dt, options)
        self.needs_sensor = self.pipeline.needs_sensor
        """Why the controller cannot run without a wrist sensor, or an empty string if it can."""
        self.set_scene(None)

    def step(
        self, t: float, q: ArrayLike, dq: ArrayLike | None = None, wrench: ArrayLike | None = None
    ) -> Array:
        """Compute the command for one state of the arm.

        Args:
            t: The time of the state, in s. If time runs backwards or leaps by more than about a
                second, the controller starts again from this state.
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,), or None to estimate them.
            wrench: A wrist sensor's raw reading, if there is a new one: force in N and then torque
                in N·m, in the frame of the robot's own tip even under a tool, shape (6,).

        Returns:
            A command that is finite and within the limits. By ``command_interface``, it is efforts,
            positions or velocities, shape (n,), or for ``mit`` rows of position, velocity and
            effort, shape (3, n).

        Raises:
            ArmControlError: If the state is not finite or has the wrong shape, if a wrist sensor is
                needed and has given no reading, or if `effort` returns the wrong shape.
        """
        t = t if type(t) is float and math.isfinite(t) else FINITE.check("t", t)
        if (schedule := self.pipeline.reference.schedule) and schedule.polled:
            try:
                self.take_target(schedule._replace(t=t))
            except Exception as error:  # The function is the user's code.
                self.fail(error)
        return self.pipeline.step(self, t, q, dq, wrench)

    def coast(self, elapsed: float = 0.0, until: float = math.nan) -> Array:
        """Compute the command for a period in which no state has arrived.

        Position and velocity drives carry on with their motion, and torque drives brake.

        Args:
            elapsed: The time from the last command to the end of this period, in s.
            until: The time at which the period ends, in s. It is used if ``elapsed`` is zero.

        Returns:
            A command of the same kind as `step` returns.
        """
        return self.pipeline.coast(self, elapsed, until)

    def set_target(
        self, target: Task | Target | Trajectory | Plan | ArrayLike | Callable[[float], Any] | None
    ) -> Task | None:
        """Go to a target, follow a trajectory or a plan, or hold still.

        Giving the same target again does not restart the movement. After a collision, all targets
        are ignored until `recover`.

        Args:
            target: A `Target`, a `Trajectory`, a `Plan`, a `Task`, or a point in the root link's
                frame, in m. None holds the arm still, and an empty trajectory acts as `stop`. A
                plan that does not begin at the arm's state fails, and the arm holds. A function of
                the time is asked for one of those at each step, until another target or a stop.

        Returns:
            The arm's task, whose ``outcome`` tells how it ends, or None if the arm has no task or
            the target is a function.

        Raises:
            ArmControlError: If the target is invalid, if it needs a wrist sensor that is missing or
                faulty, or if there is a `refusal`. Nothing is changed.
        """
        if callable(target):
            self.reference.schedule = None if self.collided else Schedule(target)
            return None
        if isinstance(target, Trajectory) and not len(target.times):
            self.stop()
            return None
        q = self.state[0] if self.state else None
        target = RunPlan(target) if isinstance(target, Plan) else target
        task = None if target is None else as_task(target, self.robot, q)
        if task and self._underactuated:
            task = for_passive_joints(task, self.robot, self.swings)
        if task:
            task.check(self.robot, q)
            if isinstance(task, RunPlan):
                require_same_dynamics(task.target, self._real_robot)
            if why := self.pipeline.refusal_of(task, self.last.estimate):
                raise ArmControlError(why)
        latest = self.reference.latest
        task = None if self.collided else self.reference.assign(task)
        if isinstance(task, RunPlan):
            task.prepare(self.robot)  # No step is to wait for that.
        if task and task is not latest and self.last.estimate.real:
            # The ideal arm's clock only counts steps, so use the time of the measured state.
            task.given_at = self.pipeline.measured_at
        return task

    def take_target(self, schedule: Schedule) -> None:
        """Take the target that a function gives at ``schedule.t``, and let the law look ahead."""
        self.set_target(schedule.function(schedule.t))
        self.reference.schedule = None if self.collided else schedule

    def set_scene(self, scene: Scene | None, world: World | None = None) -> None:
        """Keep clear of a scene's obstacles, in place of any earlier ones.

        If the obstacles have only moved, the call is cheap. One that keeps being moved under its
        own name has its velocity estimated, and the arm gives way to it.

        Args:
            scene: The obstacles, or None for an empty scene.
            world: The result of `world_for` for this scene, if another thread has prepared it.

        Raises:
            ArmControlError: If the scene is invalid. Nothing is changed.
        """
        scene = as_scene(scene).for_robot(self.robot)
        protection = self.pipeline.protection
        if world is None and protection.surroundings.fits(scene) and self.move_obstacles(scene):
            return
        world = world or self.world_for(scene)
        self.scene = scene
        payload = payload_of(self.robot, self.scene)
        self.estimator.sensing.carry(payload)
        self.output.carry(payload)
        protection.surroundings.see(scene)
        protection.set_world(world)
        self.reference.set_world(protection.surroundings.planning)

    def move_obstacles(self, scene: Scene) -> bool:
        """Move the obstacles that are known already to where a scene has them.

        Returns:
            Whether that was the only change, so that the scene is now in force.
        """
        scene = scene.for_robot(self.robot)
        around = self.pipeline.protection.surroundings
        if whole := around.see(scene):
            self.scene = scene
        if around.planning is not self.reference.world:
            self.reference.set_world(around.planning)
        return whole

    def world_for(self, scene: Scene) -> World | None:
        """Prepare a scene for collision checking. Any thread may call this method.

        Returns:
            The collision world to give to `set_scene`, or None if there is nothing to avoid or
            ``avoid_collisions`` is off.
        """
        if self.options.avoid_collisions and (self.robot.has_shapes or scene):
            world = self.robot.shapes.world(scene, self.options.collision_margin)
            if world:
                if not self.reference.planning.worker.stops_time:
                    # Reading these cached properties builds them now, so that no step has to.
                    _ = world.shapes.trees, world.places
                return world
        return None

    def add_limit(self, limit: Limit) -> None:
        """Enforce a `Limit` of your own from now on, under this law and any that takes over."""
        self.pipeline.protection.add(limit)

    def stop(self) -> None:
        """Drop the task, brake as hard as the limits allow, and hold there until a new target."""
        self.reference.stop()

    def tare(self) -> None:
        """Take the wrist sensor's next readings as its bias. The tip must touch nothing."""
        if wrist := self.estimator.sensing.wrist:
            wrist.tare()

    def recover(self) -> None:
        """Accept targets again after a collision. The arm holds still until it gets one.

        A law or a limit that was switched off because it raised an error is used again too.
        """
        self.pipeline.recover(self)

    def fail(self, error: Exception) -> None:
        """Handle an error in the user's law, motion or limit.

        In a control loop, the error goes to the callback of `on_error`, and the arm brakes without
        the user's code until `recover`.

        Raises:
            Exception: ``error`` itself, if there is no callback or an error is already being
                handled.
        """
        self.pipeline.fail(self, error)

    @property
    def on_error(self) -> Callable[[Exception], None] | None:
        """The callback that a control loop sets for errors in user code. See `fail`."""
        return self.pipeline.on_error

    @on_error.setter
    def on_error(self, callback: Callable[[Exception], None] | None) -> None:
        self.pipeline.on_error = callback

    @reserved
    def estimator(self) -> Estimator:
        """The stage of estimation."""
        return self.pipeline.estimator

    @reserved
    def reference(self) -> ReferenceGenerator:
        """The stage that keeps the task, and generates the reference."""
        return self.pipeline.reference

    @reserved
    def output(self) -> Output:
        """The stage that makes the drives' commands."""
        return self.pipeline.output

    @reserved
    def last(self) -> LastStep:
        """Every stage's result at the last step."""
        return self.pipeline.last

    @reserved
    def task(self) -> Task | None:
        """The arm's present task, or None while the arm only holds or brakes."""
        return self.reference.task

    @reserved
    def goal(self) -> Goal:
        """Where the setpoint is leading. Its ``oriented`` is false if the target is a point."""
        return self.reference.goal

    @reserved
    def collided(self) -> bool:
        """Whether a force has passed ``contact_limit``, and `recover` has not been called since."""
        return self.pipeline.monitor.condition.collided

    @reserved
    def refusal(self) -> str:
        """Why targets are refused, if the arm has shown a setting to be wrong; else empty."""
        return self.estimator.weight.fault

    @reserved
    def state(self) -> tuple[Array, Array] | None:
        """The unwrapped positions and filtered velocities of the last step, or None before one."""
        estimate = self.last.estimate.measured
        return None if math.isnan(estimate.t) else (estimate.q, estimate.dq)

    @reserved
    def status(self) -> Status:
        """A `Status` that says whether the target is reached, and why not if it cannot be."""
        unstarted = Status("moving" if self.task else "holding")
        status = self.pipeline.task_status(self) if self.state else unstarted
        if status.state == "stalled" and self.task and not self.last.condition.rest:
            status = replace(status, state="moving")  # The failed arm has yet to come to rest.
        if self.collided:
            status = replace(status, state="collided", message=self.pipeline.progress.collision)
        elif self.refusal:
            status = replace(status, message=self.refusal)
        return with_outcome(status, self.reference)

    @reserved
    def external_wrench(self) -> Array:
        """The estimated external force (N) and torque (N·m) on the tip, as six root-axis values."""
        return self.pipeline.progress.wrench(self.last) if self.state else np.zeros(6)

    def restart(self, why: str = "") -> None:
        """Forget the movement so far, so that the next step starts from its own state.

        The target, the scene and what has been learned of the arm are kept.

        Args:
            why: If the restart follows a break in the states, its cause. A trajectory that has
                begun is then dropped for that reason, and not played again, and commands to servos
                go on from the last one.
        """
        self.pipeline.restart(why)
        self.note = ""

    def reset(self) -> None:
        """Make the controller as it was new, with its present options.

        It then has no target, scene or added limit, and has learned nothing. A subclass's
        ``__init__`` is run again, with the arguments that it first had.
        """
        self._join_loop_of(self._construct_again({}))

    def set(self, **options: Any) -> None:
        """Change options, even in mid-motion. The task, scene, limits and learning are kept.

        A subclass's ``__init__`` is run again, so that what it derives from the options follows.
        Any other public attribute that holds numbers, text, arrays or functions keeps its value.

        Args:
            **options: The new values, by the names of the settings, such as ``kp``.

        Raises:
            ArmControlError: If an option is unknown, invalid, not for this law, or one that
                describes the hardware. Nothing is changed.
        """
        self._remake(options)

    def _remake(self, options: Mapping[str, Any], **arguments: Any) -> None:
        """Carry on as a controller with other options, or other ``arguments`` of ``__init__``."""
        require_changeable(type(self), self.options, options)
        before = self._construct_again(options, **arguments)
        try:
            self._keep_changes(before)
            self.take_over(before)
        except BaseException:
            self._restore(before)
            raise
        self._join_loop_of(before)
        for name, value in vars(before).items():  # What a user has attached stays.
            vars(self).setdefault(name, value)

    def _join_loop_of(self, before: "Controller") -> None:
        """Keep the callback and the worker that a control loop has given an earlier self."""
        self.on_error = before.on_error
        self.reference.planning.worker = before.reference.planning.worker

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        if self.on_error:
            raise ArmControlError("a controller cannot be copied while a control loop runs it")
        return super().__reduce_ex__(protocol)

    def take_over(self, other: "Controller") -> None:
        """Carry on with another controller's task, scene and limits, from its last command.

        Args:
            other: The controller that has driven the arm until now.

        Raises:
            ArmControlError: If the two controllers differ in ``command_interface``.
        """
        if other.options.command_interface != self.options.command_interface:
            raise ArmControlError("a controller can only take over one with its command_interface")
        self.restart()
        if other.scene is not self.scene:
            self.set_scene(other.scene)
        self.pipeline.take_over(other.pipeline)

    def calibration(self) -> Calibration:
        """Return the present model of the arm, which includes all that ``adapt`` has learned."""
        return Calibration.of(self.robot, self.estimator.bodies)

    def holding_command(self, q: ArrayLike) -> Array:
        """Return the command that holds the arm up at a posture, with no feedback.

        Args:
            q: The joint positions, in rad or m, shape (n,).

        Returns:
            For torque drives, the gravity efforts less what the drives add themselves. For drives
            that close their own loop, the command that holds still.

        Raises:
            ArmControlError: If ``q`` is not n finite numbers.
        """
        return self.output.holding(self.estimator.bodies, self.robot.check(q))

    def safe_command(self, q: Array, kind: str = "gravity") -> Array:
        """Return the command to leave the drives with when control ends.

        Args:
            q: The joint positions, in rad or m, shape (n,).
            kind: ``gravity`` to hold the arm up, or ``zero`` to give torque drives no effort.

        Returns:
            Normally `holding_command`. If torque drives have just held the arm still at ``q``, the
            result is the effort that did so, whatever the model says.
        """
        if kind == "zero" and self.options.command_interface == EFFORT:
            return np.zeros(len(q))
        return self.output.as_held(q, self.holding_command(q))

    def approach(self, q: Array, goal: Array) -> Array:
        """Return the joint velocities kp / kv (goal - q), scaled down to the speed limits.

        A law that tracks this velocity with the gain kv is PD near the goal, and moves at a bounded
        speed far from it.

        Args:
            q: The joint positions, in rad or m, as a float array of shape (n,).
            goal: The joint positions to head for, in the same form.

        Returns:
            The velocities, in rad/s or m/s, shape (n,).
        """
        velocity = np.empty(len(q))
        approach_velocity(self.dynamics.terms, tuple(self.gains), q, goal, velocity)
        return velocity
