"""The one interface of all controllers, and everything in a step but the law itself."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.approach import approach_velocity
from arm_control.control.estimation.estimator import Estimator
from arm_control.control.estimation.sensing import checked_state
from arm_control.control.gains import workable_gains
from arm_control.control.laws.spring import Spring
from arm_control.control.protection.barrier import Barrier
from arm_control.control.protection.friction import NO_PUSH, TO_JOINTS, TO_POINT, TO_POSE, TOUCHING
from arm_control.control.protection.reflex import Reflex
from arm_control.control.protection.safety import Safety
from arm_control.control.reference.guide import Guide
from arm_control.control.reference.setpoint import Setpoint
from arm_control.control.stall import Progress, report
from arm_control.control.status import Status
from arm_control.errors import ArmControlError
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.geometry.world import World
from arm_control.maths.arrays import FLOAT, Array
from arm_control.model.calibration.file import Calibration
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions
from arm_control.planning.target import Target, as_target
from arm_control.planning.trajectory import Trajectory
from arm_control.settings.kinds import FINITE, between
from arm_control.settings.vocabulary import ControlOptions

_LONGEST_PAUSE = 1.0  # s between steps, past which the movement begins again


class Controller(ABC):
    """Subclass this and write `effort`. Targets, references and limits are then taken care of."""

    default_integral_gain: ClassVar[float] = 0.0
    yields: ClassVar[bool] = False
    """Whether the law is meant to give way to a push, so that nothing should learn to resist it."""

    def __init__(self, robot: Robot, dt: float, options: ControlOptions | None = None) -> None:
        self.robot, self.dt = robot, between(1e-6, 10).check("dt", dt)
        self.options = options = options or ControlOptions()
        self.gains = workable_gains(robot, self.dt, options)
        """The gains in use. They are lowered if the arm rings, and `retune` is then called."""
        if (gain := options.integral_gain) is None:
            gain = self.default_integral_gain
        self.estimator = Estimator(robot, self.dt, options, self.gains, gain)
        self.dynamics = self.estimator.dynamics
        """M, gravity and bias at the present state, for `effort` to use."""
        self.note = ""
        """Anything unusual that `effort` wants to report in `status`."""
        self.guide = Guide(robot, self.dt, options, self.task_space())
        self.safety = Safety(robot, self.dt, options, self.estimator.packed_senses)
        self.safety.retune(self.gains, 1.0)
        self.estimator.yielding = self.safety.yielding = self.yields
        self.reflex = Reflex(options.contact_limit, math.hypot(*(options.wrench or ())[:3]))
        self._pace, self._goal = 1.0, NO_PUSH
        self._t, self._progress, self._under_way = math.nan, Progress(), False
        self._state: tuple[Array, Array] | None = None
        self._sprung_at, self._longest_step = math.nan, _LONGEST_PAUSE + 2 * self.dt
        self.set_scene(None)

    @abstractmethod
    def effort(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """The control law: the efforts wanted at a checked state, gravity support included."""

    def task_space(self) -> Directions | None:
        """Override this to get points and poses as tip setpoints, and not as joint positions."""
        return None

    def forget(self) -> None:  # noqa: B027
        """Override this to clear what `effort` remembers. It runs before the first step too."""

    def retune(self) -> None:  # noqa: B027
        """Override this to remake whatever was derived from ``gains``."""

    def planned_path(self) -> Array | None:
        """The joint positions that the controller means to pass through, if it plans."""
        return None

    def set_target(self, target: Target | Trajectory | ArrayLike | None) -> None:
        """Go to a target, follow a trajectory, or with None hold still where the arm is.

        The same target again does not restart the movement. A bad one raises, and changes nothing.
        After a collision, all are ignored until `recover`.
        """
        present = self._state[0] if self._state else None
        if isinstance(target, Trajectory):
            if not len(target.times):
                return self.stop()
            target.joint_indices(self.robot, present)
        elif target is not None:
            target = as_target(target)
            if target.joints is not None:
                target.joint_positions(self.robot, np.zeros(self.robot.n), present)
        if not self.reflex.tripped:
            self.guide.assign(target)

    def set_scene(self, scene: Scene | None, world: World | None = None) -> None:
        """Keep clear of these obstacles, in place of any others. A bad scene changes nothing.

        ``world`` is what `world_for` made of it, if that was done ahead on another thread.
        """
        self.scene, world = as_scene(scene), world or self.world_for(as_scene(scene))
        self.guide.world = world
        self.safety.barrier = Barrier(world, self.safety.barrier) if world else None

    def world_for(self, scene: Scene) -> World | None:
        """What there is to keep clear of in a scene. Any thread may call this."""
        if self.options.avoid_collisions and (self.robot.has_shapes or scene):
            return self.robot.shapes.world(scene, self.options.collision_margin) or None
        return None

    def stop(self) -> None:
        """Drop the task, brake as hard as the limits allow, and hold there until a new target."""
        self.guide.stop()

    def recover(self) -> None:
        """After a collision, take targets again. The arm holds still until it gets one."""
        self.reflex.tripped = ""

    def step(self, t: float, q: ArrayLike, dq: ArrayLike) -> Array:
        """The efforts for the state at time ``t``: finite, and within the limits."""
        q, dq = checked_state(self.robot, q, dq)
        t, elapsed = self._clock(t, q, dq)
        load = self._estimate(q, dq, elapsed)
        setpoint = self._refer(t, q, dq, elapsed)
        u = self._law(t, q, dq, setpoint)
        return self._protect(u, load, q, dq, elapsed, setpoint)

    @property
    def state(self) -> tuple[Array, Array] | None:
        """The positions, unwrapped, and the velocities, filtered, of the last step."""
        return self._state

    @property
    def status(self) -> Status:
        """Whether the target is reached, and if it cannot be, why."""
        return report(self, self._progress, self._waiting())

    @property
    def external_wrench(self) -> Array:
        """The force and torque that the world exerts on the tip, in root axes, by estimate."""
        if not self._state:
            return np.zeros(6)
        return self.estimator.reader.read(self._state[0], self.estimator.outside)

    def restart(self) -> None:
        """Forget the past and keep the target: the next step begins anew from its state."""
        self._t, self._state, self.note = math.nan, None, ""
        self._progress, self._under_way, self._sprung_at = Progress(), False, math.nan
        for stage in (self.estimator, self.guide, self.safety):
            stage.restart()

    def take_over(self, other: "Controller") -> None:
        """Carry on with another controller's task and scene, from its last command."""
        self.restart()
        if other.scene is not self.scene:
            self.set_scene(other.scene)
        self.guide.resume(other.guide)
        self.safety.take_over(other.safety)
        self.estimator.take_over(other.estimator)
        self.reflex.tripped = other.reflex.tripped

    def calibration(self) -> Calibration:
        """The arm as it is now believed to be: with ``adapt``, all that has been learned so far."""
        return Calibration.of(self.robot, self.estimator.bodies)

    def holding_command(self, q: ArrayLike) -> Array:
        """What holds the arm up at ``q``, with no feedback, less what the drives add."""
        q, bodies, limit = self.robot.check(q), self.estimator.bodies, self.robot.effort_limit
        needed = np.nan_to_num(Dynamics(bodies).update(q, 0 * q).gravity)
        needed = np.clip(needed + of_joints(bodies, "effort_offset"), -limit, limit)
        return np.asarray(np.clip(needed - self.safety.added(q), -limit, limit))

    def approach(self, q: Array, goal: Array) -> Array:
        """Joint velocities towards ``goal``: kp / kv (goal - q), slowed to the speed limits."""
        velocity = np.empty(len(q))
        approach_velocity(self.dynamics.terms, tuple(self.gains), q, goal, velocity)
        return velocity

    @cached_property
    def spring(self) -> Spring:
        """The law of every press, and of impedance control."""
        return Spring(self.robot, self.dt, self.options)

    def sprung(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        """The efforts of `spring`, eased in from whatever was commanded before."""
        course, safety = self.guide.course, self.safety
        assert course
        if not t - self._sprung_at <= _LONGEST_PAUSE:
            self.spring.forget(None if safety.command is None else safety.asked)
        oriented = bool(course.search and len(course.search.directions.orientation))
        self._sprung_at, task = t, (course.leg, oriented, self._pace)
        return self.spring.effort(self.dynamics, t, q, dq, setpoint, task)

    def _clock(self, t: float, q: Array, dq: Array) -> tuple[float, float]:
        """The checked time, and how much has passed. After a leap the movement begins again."""
        t = t if type(t) is float and math.isfinite(t) else FINITE.check("t", t)
        elapsed = t - self._t
        if not 0.0 <= elapsed <= self._longest_step:
            if self._state:
                self.restart()
            self.forget()
            elapsed = 0.0
        self._t, self._state = t, (q, dq)
        return t, elapsed

    def _estimate(self, q: Array, dq: Array, elapsed: float) -> Array:
        estimator = self.estimator
        load = estimator.update(q, dq, self.safety.applied, elapsed, self._under_way)
        if estimator.pace != self._pace:
            self._pace, self.gains = estimator.pace, estimator.gains
            self.safety.retune(self.gains, self._pace)
            self.retune()
        if self.reflex.limit:
            self.reflex.check(estimator, self.guide, elapsed)
        return load

    def _refer(self, t: float, q: Array, dq: Array, elapsed: float) -> Setpoint:
        guide, barrier = self.guide, self.safety.barrier
        new, held = guide.pending, barrier is not None and barrier.holding >= 0
        setpoint = guide.update(t, elapsed, q, dq, held)
        if new or setpoint.moving != self._under_way:
            if not (setpoint.moving and self._under_way):
                self.estimator.renew()
                self._progress = Progress()
            self._under_way, self._goal = bool(setpoint.moving), TO_JOINTS
            self.estimator.pressing = pressing = setpoint.wrench is not None
            if pressing or (self.yields and setpoint.moving):
                self._goal = NO_PUSH
            elif setpoint.rotation is not None and guide.search:
                self._goal = TO_POSE if len(guide.search.directions.orientation) else TO_POINT
        if t >= self._progress.due:
            self._progress.sample(t, self.robot, guide, q, self._waiting(), self.gains)
        return setpoint

    def _waiting(self) -> bool:
        """Whether the arm is not yet meant to be at its goal."""
        return self._under_way or self.planned_path() is not None

    def _law(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        if setpoint.wrench is not None:
            self.note = ""
            return self.sprung(t, q, dq, setpoint)
        if not self.yields:
            self._sprung_at = math.nan
        u = np.array(self.effort(t, q, dq, setpoint), FLOAT)
        if u.ndim != 1 or len(u) != len(q):
            raise ArmControlError(f"effort() must return shape {q.shape}, got {u.shape}")
        return u

    def _protect(
        self, u: Array, load: Array, q: Array, dq: Array, elapsed: float, setpoint: Setpoint
    ) -> Array:
        if setpoint.wrench is not None:
            load = load + setpoint.wrench @ self.robot.jacobian(q)
        if barrier := self.safety.barrier:
            barrier.allow(self.guide.margins, setpoint.along)
        goal = TOUCHING if self.estimator.touching or self.reflex.tripped else self._goal
        return self.safety.apply(u, load, self.dynamics, q, dq, elapsed, goal)
