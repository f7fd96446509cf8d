"""The one interface of all controllers, and everything in a step but the law itself."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from arm_control.control.approach import approach_velocity
from arm_control.control.estimation.estimator import Estimator
from arm_control.control.gains import workable_gains
from arm_control.control.protection.friction import NO_PUSH, TO_JOINTS, TO_POINT, TO_POSE
from arm_control.control.protection.limits import NOT_FINITE, SATURATED
from arm_control.control.protection.safety import Safety
from arm_control.control.reference.guide import Guide
from arm_control.control.reference.setpoint import Setpoint
from arm_control.control.reference.trajectory import Trajectory
from arm_control.control.stall import Progress, past_limit, why_stalled
from arm_control.control.status import Status, assess
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.calibration.file import Calibration
from arm_control.model.dynamics import Dynamics
from arm_control.model.kinematics import of_joints
from arm_control.model.robot import Robot
from arm_control.planning.ik.search import Directions
from arm_control.planning.target import Target, as_target
from arm_control.settings.kinds import FINITE, between
from arm_control.settings.vocabulary import ControlOptions

_LONGEST_PAUSE = 1.0  # s between steps, past which the movement begins again


class Controller(ABC):
    """Subclass this and write `effort`. Targets, references and limits are then taken care of."""

    default_integral_gain: ClassVar[float] = 0.0

    def __init__(self, robot: Robot, dt: float, options: ControlOptions | None = None) -> None:
        self.robot, self.dt = robot, between(1e-6, 10).check("dt", dt)
        self.options = options = options or ControlOptions()
        self.gains = self._full_gains = workable_gains(robot, self.dt, options)
        """The gains in use. They are lowered if the arm rings, and `retune` is then called."""
        gain = (
            self.default_integral_gain if options.integral_gain is None else options.integral_gain
        )
        self.estimator = Estimator(robot, self.dt, options, self.gains, gain)
        self.dynamics = self.estimator.dynamics
        """M, gravity and bias at the present state, for `effort` to use."""
        self.note = ""
        """Anything unusual that `effort` wants to report in `status`."""
        self.guide = Guide(robot, self.dt, options, self.task_space())
        self.safety = Safety(robot, self.dt, options, self.estimator.packed_senses)
        self.safety.retune(self.gains, 1.0)
        self._pace, self._goal, self._under_way = 1.0, NO_PUSH, False
        self._t, self._progress = math.nan, Progress()
        self._state: tuple[Array, Array] | None = None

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
        self.guide.assign(target)

    def stop(self) -> None:
        """Drop the task, brake as hard as the limits allow, and hold there until a new target."""
        self.guide.stop()

    def step(self, t: float, q: ArrayLike, dq: ArrayLike) -> Array:
        """The efforts for the state at time ``t``: finite, and within the limits."""
        q, dq = self.robot.check(q), self.robot.check(dq, "dq")
        t, elapsed = self._clock(t, q, dq)
        load = self._estimate(q, dq, elapsed)
        setpoint = self._refer(t, q, dq, elapsed)
        u = self._law(t, q, dq, setpoint)
        return self.safety.apply(u, load, self.dynamics, q, dq, elapsed, self._goal)

    @property
    def state(self) -> tuple[Array, Array] | None:
        """The positions, unwrapped, and the velocities, filtered, of the last step."""
        return self._state

    @property
    def status(self) -> Status:
        """Whether the target is reached, and if it cannot be, why."""
        if not self._state:
            return Status("holding" if self.guide.task is None else "moving")
        flags, note = self.safety.flags, self.note or self.estimator.why_slow
        note = past_limit(self.robot, self._state[0]) or note
        if flags & NOT_FINITE:
            note = "the control law gave a non-finite effort; braking"
        stall = (
            ""
            if self._waiting()
            else why_stalled(
                self.robot, self.estimator, self.guide, flags, self.gains, self._progress
            )
        )
        return assess(self.robot, self.guide, *self._state, note, bool(flags & SATURATED), stall)

    def restart(self) -> None:
        """Forget the past and keep the target: the next step begins anew from its state."""
        self._t, self._state, self.note = math.nan, None, ""
        self._progress, self._under_way = Progress(), False
        self.estimator.restart()
        self.safety.command = None
        self.guide.restart()

    def take_over(self, other: "Controller") -> None:
        """Carry on with another controller's task, from its last command."""
        self.restart()
        self.guide.resume(other.guide)
        self.safety.take_over(other.safety)
        self.estimator.take_over(other.estimator)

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

    def _clock(self, t: float, q: Array, dq: Array) -> tuple[float, float]:
        """The checked time, and how much has passed. After a leap the movement begins again."""
        t = t if type(t) is float and math.isfinite(t) else FINITE.check("t", t)
        elapsed = t - self._t
        if not 0 <= elapsed <= _LONGEST_PAUSE + 2 * self.dt:
            if self._state:
                self.restart()
            self.forget()
            elapsed = 0.0
        self._t, self._state = t, (q, dq)
        return t, elapsed

    def _estimate(self, q: Array, dq: Array, elapsed: float) -> Array:
        load = self.estimator.update(q, dq, self.safety.applied, elapsed, self._under_way)
        if self.estimator.pace != self._pace:
            self._pace = self.estimator.pace
            self.gains = self._full_gains.slowed(self._pace)
            self.safety.retune(self.gains, self._pace)
            self.retune()
        return load

    def _refer(self, t: float, q: Array, dq: Array, elapsed: float) -> Setpoint:
        new, setpoint = self.guide.pending, self.guide.update(t, elapsed, q, dq)
        if new or setpoint.moving != self._under_way:
            if not (setpoint.moving and self._under_way):
                self.estimator.renew()
                self._progress = Progress()
            search, self._under_way = self.guide.search, setpoint.moving
            self._goal = TO_JOINTS
            if setpoint.rotation is not None and search:
                self._goal = TO_POSE if len(search.directions.orientation) else TO_POINT
        if t >= self._progress.due:
            self._progress.sample(t, self.robot, self.guide, q, self._waiting(), self.gains)
        return setpoint

    def _waiting(self) -> bool:
        """Whether the arm is not yet meant to be at its goal."""
        return self._under_way or self.planned_path() is not None

    def _law(self, t: float, q: Array, dq: Array, setpoint: Setpoint) -> Array:
        u = np.array(self.effort(t, q, dq, setpoint), dtype=float)
        if u.shape != q.shape:
            raise ArmControlError(f"effort() must return shape {q.shape}, got {u.shape}")
        return u
