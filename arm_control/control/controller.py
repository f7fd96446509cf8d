"""The base class of all controllers, which runs the stages of a control step in order.

The stages are estimation, monitoring, reference generation, the control law, protection (the
limits) and output. They hand each other the records in `arm_control.control.records`.
"""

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
from arm_control.control.monitoring.faults import left_behind, missing_force_sensing, needs_sensor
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

# After a longer time than this between steps, in s, the arm may be anywhere.
_LONGEST_PAUSE = 1.0
_UNHEARD = "the arm has not followed its commands through a gap in its states"
_OVERRUN = "the loop was late, and the last velocity has carried the arm off its course"


class Controller(ABC):
    """A control law, together with the estimation, reference generation and limits around it.

    Give a controller a target with `set_target`, and call `step` with each state of the arm. To
    write your own law, subclass `Controller` and define `effort`. Units are SI, and n is the number
    of joints. An effort is a torque in N·m, or a force in N for a prismatic joint.

    Args:
        robot: The model of the arm.
        dt: The control period, in s, from 1e-6 to 10.
        options: The controller's settings, or None for the defaults.

    Raises:
        ArmControlError: If ``dt`` or an option is invalid for this robot, or `task_space` returns
            neither `Directions` nor None.
    """

    default_integral_gain: ClassVar[float] = 0.0
    """The law's integral gain, in 1/s, when the ``integral_gain`` setting is not given."""
    yields: ClassVar[bool] = False
    """Whether the law is compliant, so that nothing should learn to resist a push."""
    detours = False
    """Whether the law follows `Setpoint.detour`."""
    optimises: ClassVar[bool] = False
    """Whether a smooth reach is planned by iLQR, rather than for the least time."""
    floating = False
    """Whether an arm that has no task stays wherever it is led by hand."""

    def __init__(self, robot: Robot, dt: float, options: ControlOptions | None = None) -> None:
        self.dt = between(1e-6, 10).check("dt", dt)
        self.options = options = (options or ControlOptions()).for_drives()
        if (gain := options.integral_gain) is None:
            gain = self.default_integral_gain
        drives = stages_for(robot, self.dt, options, gain, self.yields)
        self.robot = robot = drives.robot
        self.gains = drives.gains
        """The gains in use. They are lowered if the arm oscillates, and `retune` is then called."""
        self.estimator = drives.estimator
        self._force = drives.force
        self.output = drives.output
        self.needs_sensor = needs_sensor(options, self.yields)
        """Why the controller cannot run without a wrist sensor, or an empty string if it can."""
        self.monitor = Monitor(robot, options, self.yields, self.estimator.knows_drives)
        directions = self.task_space()
        if not isinstance(directions, Directions | None):
            raise ArmControlError(f"task_space() must return Directions or None: {directions!r}")
        self.reference = ReferenceGenerator(
            robot,
            self.dt,
            options,
            directions,
            self.detours,
            self.optimises,
            self.yields,
            drives.limits,
        )
        self.protection = Protection(robot, self.dt, options, drives.guards)
        self.dynamics = self.estimator.dynamics
        """The mass matrix ``M``, ``gravity`` and ``bias`` at the present state, for `effort`."""
        self.note = ""
        """Text that `effort` may set to report anything unusual in `status`."""
        self._progress = Progress(robot, options, self.yields)
        self._spring_active = False
        self.on_error: Callable[[Exception], None] | None = None
        """A callback that a control loop sets.

        An error in user code then brakes the arm, and is passed to the callback instead of being
        raised.
        """
        self._failed = False
        self._stamp = math.nan  # The time of the last state since a restart, in s.
        self._commanded = math.nan  # The time that the last command was for, in s.
        self.measured_at = math.nan
        """The time of the last state, in s."""
        self._longest_step = _LONGEST_PAUSE + 2 * self.dt
        self._scale = 1.0  # The bandwidth scale that `gains` include.
        self.last = self._before_the_first_step()
        """Every stage's result at the last step."""
        self.set_scene(None)

    @abstractmethod
    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Compute the control law. Every subclass defines this method.

        The controller applies the limits afterwards, so the law need not. ``self.dynamics`` already
        holds the model's terms at this state.

        Args:
            t: The time, in s.
            q: The joint positions, in rad or m, shape (n,).
            dq: The joint velocities, in rad/s or m/s, shape (n,).
            setpoint: The position, velocity and acceleration to follow now.

        Returns:
            The joint efforts, gravity compensation included, in N·m or N, shape (n,).
        """

    def task_space(self) -> Directions | None:
        """Choose whether points and poses reach `effort` in task space or in joint space.

        Override this method for a task-space law. It is first called during ``__init__``.

        Returns:
            The `Directions` of the tip that the law controls, to get setpoints of the tip. The
            default, None, has inverse kinematics turn points and poses into joint positions.
        """
        return None

    def forget(self) -> None:  # noqa: B027
        """Clear what `effort` remembers. Override this hook, which also runs at the first step."""

    def retune(self) -> None:  # noqa: B027
        """Recompute whatever was derived from ``gains``. Override this hook if the law has any."""

    def planned_path(self) -> Array | None:
        """Return the planned joint positions, shape (k, n), or None if the law has no plan."""
        return None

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
                in N·m, at the tip and in the tip's axes, shape (6,).

        Returns:
            A command that is finite and within the limits. By ``command_interface``, it is efforts,
            positions or velocities, shape (n,), or for ``mit`` rows of position, velocity and
            effort, shape (3, n).

        Raises:
            ArmControlError: If the state is not finite or has the wrong shape, if a wrist sensor is
                needed and has given no reading, or if `effort` returns the wrong shape.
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
        if not elapsed and self.last.estimate.real:  # A repeat must not advance the ideal arm.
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
        """Compute the command for a period in which no state has arrived.

        Position and velocity drives carry on with their motion, and torque drives brake.

        Args:
            elapsed: The time from the last command to the end of this period, in s.
            until: The time at which the period ends, in s. It is used if ``elapsed`` is zero.

        Returns:
            A command of the same kind as `step` returns.
        """
        if not elapsed and until > self._commanded:
            elapsed = until - self._commanded
        elapsed = min(elapsed, self._longest_step)
        self._commanded += elapsed
        command = self.output.bridge(self.estimator.bodies, self.last.estimate, elapsed)
        return self._command(None, elapsed) if command is None else command

    def set_target(self, target: Task | Target | Trajectory | ArrayLike | None) -> Task | None:
        """Go to a target, follow a trajectory, or hold still.

        Giving the same target again does not restart the movement. After a collision, all targets
        are ignored until `recover`.

        Args:
            target: A `Target`, a `Trajectory`, a `Task`, or a point in the root link's frame, in m.
                None holds the arm still, and an empty trajectory acts as `stop`.

        Returns:
            The arm's task, whose ``outcome`` tells how it ends, or None if the arm has no task.

        Raises:
            ArmControlError: If the target is invalid, if it needs a wrist sensor that is missing or
                faulty, or if there is a `refusal`. Nothing is changed.
        """
        if isinstance(target, Trajectory) and not len(target.times):
            self.stop()
            return None
        task = None if target is None else as_task(target)
        if task:
            task.check(self.robot, self.state[0] if self.state else None)
            why = self.refusal or missing_force_sensing(
                self.last.estimate, task.touches, self.needs_sensor
            )
            if why:
                raise ArmControlError(why)
        latest = self.reference.latest
        task = None if self.collided else self.reference.assign(task)
        if task and task is not latest and self.last.estimate.real:
            # The ideal arm's clock only counts steps, so use the time of the measured state.
            task.given_at = self.measured_at
        return task

    def set_scene(self, scene: Scene | None, world: World | None = None) -> None:
        """Keep clear of a scene's obstacles, in place of any earlier ones.

        Args:
            scene: The obstacles, or None for an empty scene.
            world: The result of `world_for` for this scene, if another thread has prepared it.

        Raises:
            ArmControlError: If the scene is invalid. Nothing is changed.
        """
        scene = as_scene(scene).for_robot(self.robot)
        world = world or self.world_for(scene)
        self.scene = scene
        payload = payload_of(self.robot, self.scene)
        self.estimator.sensing.carry(payload)
        self.output.carry(payload)
        self.reference.set_world(world)
        self.protection.set_world(world)

    def world_for(self, scene: Scene) -> World | None:
        """Prepare a scene for collision checking. Any thread may call this method.

        Returns:
            The collision world to give to `set_scene`, or None if there is nothing to avoid or
            ``avoid_collisions`` is off.
        """
        if self.options.avoid_collisions and (self.robot.has_shapes or scene):
            world = self.robot.shapes.world(scene, self.options.collision_margin)
            if world:
                # Reading these cached properties builds them now, so that no step has to.
                _ = world.shapes.trees, world.places
                return world
        return None

    def add_limit(self, limit: Limit) -> None:
        """Enforce a `Limit` of your own from now on, under this law and any that takes over."""
        self.protection.add(limit)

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
        self.monitor.recover()
        self.last = replace(self.last, condition=self.monitor.condition)
        if self._failed:
            self._failed = False
            self.protection.trust_added(True)
            self._forget_law()

    @property
    def task(self) -> Task | None:
        """The arm's present task, or None while the arm only holds or brakes."""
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
        """Why targets are refused, if the arm has shown a setting to be wrong; else empty."""
        return self.estimator.weight.fault

    @property
    def state(self) -> tuple[Array, Array] | None:
        """The unwrapped positions and filtered velocities of the last step, or None before one."""
        estimate = self.last.estimate.measured
        return None if math.isnan(estimate.t) else (estimate.q, estimate.dq)

    @property
    def status(self) -> Status:
        """A `Status` that says whether the target is reached, and why not if it cannot be."""
        status = self._task_status() if self.state else Status("moving" if self.task else "holding")
        if status.state == "stalled" and self.task and not self.last.condition.rest:
            status = replace(status, state="moving")  # The failed arm has yet to come to rest.
        if self.collided:
            status = replace(status, state="collided", message=self._progress.collision)
        elif self.refusal:
            status = replace(status, message=self.refusal)
        return with_outcome(status, self.reference)

    @property
    def external_wrench(self) -> Array:
        """The estimated external force (N) and torque (N·m) on the tip, as six root-axis values."""
        return self._progress.wrench(self.last) if self.state else np.zeros(6)

    def restart(self) -> None:
        """Forget the past but keep the target, so that the next step starts from its own state."""
        self.estimator.restart()
        self.output.restart()
        self._forget_motion()

    def interrupt(self, why: str) -> None:
        """Restart after a break in the states. A trajectory is dropped, and not played again.

        Args:
            why: The reason that a dropped task reports.
        """
        self.reference.interrupt(why)
        self.estimator.interrupt()
        self.output.interrupt()
        self._forget_motion()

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

    @cached_property
    def spring(self) -> Spring:
        """The Cartesian spring and damper that impedance control and every press use."""
        return Spring(self.robot, self.dt, self.options)

    def _spring_effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """Return the efforts of `spring`, eased in from whatever was commanded before."""
        if not self._spring_active:
            command = self.last.command
            self.spring.forget(
                None if command.sent is None else command.applied - self.last.estimate.load
            )
        self._spring_active = True
        if self.estimator.adaptation:
            self.spring.follow(self.estimator.bodies)
        return self.spring.effort(self.dynamics, t, q, dq, setpoint, self.goal, self._scale)

    def _command(self, measured: Estimate | None, elapsed: float | None) -> Array:
        """Run the steps that are due ``elapsed`` s after the last command, and return a command."""
        estimator, output = self.estimator, self.output
        due = output.steps_due(elapsed)
        for k in range(due):
            self._finish_step(estimator.advance(measured, self.last, (k + 1) / due))
        command = output.sample()
        if output.overrun is not None:
            estimator.displace(output.overrun)
            self.protection.restart()
            self.reference.fail(_OVERRUN, stuck=True)
        return command

    def _finish_step(self, estimate: Estimate) -> None:
        """Run every stage after estimation, and conclude the task if it has ended."""
        last, reference = self.last, self.reference
        if estimate.real or estimate.sensed or estimate.support:
            estimate = self._check_hardware(estimate)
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
        if (
            task
            and motion
            and not task.outcome
            and may_have_ended(self.last, last, motion)
            and not self.estimator.weight.compensating  # The weight check may yet refuse the task.
        ):
            outcome = outcome_of(self._task_status())
            if outcome:
                conclude(task, outcome)

    def _decide(
        self, estimate: Estimate, condition: Condition
    ) -> tuple[Estimate, Setpoint, Array, Constraints]:
        """Run the reference generator, the law and protection, which may all hold user code."""
        setpoint = self.reference.update(
            estimate.t,
            estimate.elapsed,
            estimate.q,
            estimate.dq,
            condition,
            self.floating and not self._failed,
            self.last.constraints,
            estimate.tracking and estimate.tracking.speed_cap,
        )
        estimate, asked = self._force.apply(estimate, setpoint, self._law(estimate, setpoint))
        constraints = self.protection.update(estimate, self.reference.goal, setpoint, asked)
        return estimate, setpoint, asked, constraints

    def fail(self, error: Exception) -> None:
        """Handle an error in the user's law, motion or limit.

        In a control loop, the error goes to `on_error`, and the arm brakes without the user's code
        until `recover`.

        Raises:
            Exception: ``error`` itself, if `on_error` is not set or an error is already being
                handled.
        """
        if self._failed or not self.on_error:
            raise error
        self.on_error(error)
        self._failed = True
        self.note = ""
        self.reference.stop(Outcome(Ending.FAULT, repr(error)))
        self.protection.trust_added(False)

    def _forget_law(self) -> None:
        """Call the user's `forget`, and treat an error in it like an error in the law."""
        try:
            self.forget()
        except Exception as error:  # The hook is the user's code.
            if not self._failed:
                self.fail(error)

    def _task_status(self) -> Status:
        """Compare the last step with the task, and return the resulting status."""
        last = self.last
        planning = not self._failed and self.planned_path() is not None
        limit = self.protection.explain(last.constraints, last.command.held_by)
        return self._progress.status(last, self.reference, self.note, limit, planning)

    def _check_hardware(self, estimate: Estimate) -> Estimate:
        """End a task that the drives or a sensor have made impossible."""
        task, estimator = self.task, self.estimator
        if task:
            why = self.refusal or missing_force_sensing(estimate, task.touches, self.needs_sensor)
            if why:
                self.reference.fail(why)
        if isinstance(estimator, IdealArm) and (why := left_behind(self.robot, estimate)):
            self.reference.fail(why, stuck=True)
            estimate = estimator.rejoin(estimate.measured, self.last, held=True)
        if estimate.tracking and estimate.tracking.sag is not None:
            self.protection.restart()
            self.reference.restart()
            self._spring_active = False
        return estimate

    def _forget_motion(self) -> None:
        """Restart the stages between estimation and output, and drop the last step's results."""
        for stage in (self.monitor, self.reference, self.protection):
            stage.restart()
        self.last = self._before_the_first_step()
        self.note = ""
        self._spring_active = False
        self._stamp = self._commanded = math.nan

    def _before_the_first_step(self) -> LastStep:
        """Return the placeholder that stands for `last` until a step has been taken."""
        estimator = self.estimator
        goal = self.reference.goal
        zeros = np.zeros(self.robot.n)
        estimate = Estimate(
            math.nan,
            0.0,
            zeros,
            zeros,
            zeros,
            self.dynamics,
            estimator.joints,
            estimator.loop,
        )
        constraints, command = self.protection.constraints, self.output.command
        return LastStep(estimate, self.monitor.condition, goal, goal.end, constraints, command)

    def _begin_again(self, elapsed: float, q: ArrayLike, dq: ArrayLike | None) -> float:
        """Start afresh, at the first step or after a leap in time. Return 0 s as time elapsed."""
        self.robot.check(q)  # A bad state must change nothing.
        self.robot.check(q if dq is None else dq, "dq")
        if self.output.blind and 0 < elapsed < PERSISTENCE:
            # The gap was short enough for the arm to catch up with its motion.
            self.estimator.interrupt()
            self.output.interrupt()
            self.monitor.restart()
        elif self.state:
            self.interrupt(f"time leapt by {elapsed:.3g} s")
        self._forget_law()
        return 0.0

    def _law(self, estimate: Estimate, setpoint: Setpoint) -> Array:
        """Return the efforts of the law in force: `effort`, a press's spring, or the fallback."""
        t, q, dq, loop = estimate.t, estimate.q, estimate.dq, estimate.loop
        if self._failed:  # Computed torque brakes and holds, in place of the law.
            rows, gains, terms = setpoint.motion, loop.gains, self.dynamics
            ddq = rows[2] + gains.kv * (rows[1] - dq) + gains.kp * (rows[0] - q)
            return np.asarray(terms.M @ ddq + terms.bias)
        if loop.bandwidth_scale != self._scale:
            self._scale = loop.bandwidth_scale
            self.gains = loop.gains
            self.retune()
        if setpoint.wrench is not None:
            self.note = ""
            return self._spring_effort(t, q, dq, setpoint)
        self._spring_active = self._spring_active and self.yields
        u = np.ascontiguousarray(self.effort(t, q, dq, setpoint), FLOAT)
        if u.shape != q.shape:
            raise ArmControlError(f"effort() must return shape {q.shape}, got {u.shape}")
        return u
