"""The stage that runs the control law, or what stands in for it in a press or after an error."""

from functools import cached_property

import numpy as np

from arm_control.control.laws.force import ForceControl
from arm_control.control.laws.law import Law
from arm_control.control.laws.policy import PolicyFollower
from arm_control.control.laws.spring import Spring
from arm_control.control.lifecycle import Stage
from arm_control.control.records import Estimate, Goal, LastStep, Setpoint
from arm_control.errors import ArmControlError
from arm_control.maths.arrays import FLOAT, Array, Records
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import ControlOptions


class LawStage(Stage):
    """The stage that turns a setpoint into efforts.

    The law is an argument of `update`, and is not kept, since the law is the controller that owns
    this stage. A reference cycle would keep a replaced controller in memory for as long as a
    control loop holds off the garbage collector.

    Args:
        robot: The model of the arm that the law controls.
        dt: The control period, in s.
        options: The controller's settings.
        force: The force control for this kind of drive.
        dynamics: The terms of the model at the present state, which estimation keeps up to date.
        learned: The bodies that adaptation updates, or None if the arm does not adapt.
    """

    def __init__(
        self,
        robot: Robot,
        dt: float,
        options: ControlOptions,
        force: ForceControl,
        dynamics: Dynamics,
        learned: Records | None,
    ) -> None:
        self._robot, self._dt, self._options = robot, dt, options
        self._force, self._dynamics, self._learned = force, dynamics, learned
        self.failed = False
        """Whether user code has raised an error, so that computed torque brakes and holds."""
        self._bandwidth_scale = 1.0  # The scale that the law's gains include.
        self._spring_active = False

    def restart(self, warm: bool = False) -> None:
        """Have the spring ease in afresh."""
        self._spring_active = False

    def take_over(self, other: "LawStage") -> None:
        """Keep nothing: one law's memory means nothing to another."""

    @cached_property
    def spring(self) -> Spring:
        """The Cartesian spring and damper that impedance control and every press use."""
        return Spring(self._robot, self._dt, self._options)

    def update(
        self, law: Law, estimate: Estimate, goal: Goal, setpoint: Setpoint, last: LastStep
    ) -> tuple[Estimate, Array]:
        """Return the estimate, with a surface's share of a press as a load, and the efforts.

        Raises:
            ArmControlError: If the law's `effort` returns the wrong shape.
        """
        t, q, dq, loop = estimate.t, estimate.q, estimate.dq, estimate.loop
        if self.failed and self._robot.passive.any():
            follower = PolicyFollower(self._dynamics.bodies, self._dt)
            return estimate, follower.effort(q, dq, setpoint, loop)
        if self.failed:
            return self._force.apply(estimate, setpoint, _computed_torque(estimate, setpoint))
        if loop.bandwidth_scale != self._bandwidth_scale:
            self._bandwidth_scale = loop.bandwidth_scale
            law.gains = loop.gains
            law.retune()
        if setpoint.wrench is not None:
            law.note = ""
            u = self.spring_effort(t, q, dq, goal, setpoint, last)
        else:
            self._spring_active = self._spring_active and law.yields
            returned = law.effort(t, q, dq, setpoint)
            u = np.ascontiguousarray(returned, FLOAT)
            if u.ndim != 1 or len(u) != len(q) or returned is None:
                got = "None" if returned is None else u.shape
                raise ArmControlError(f"effort() must return shape {q.shape}, got {got}")
        return self._force.apply(estimate, setpoint, u)

    def spring_effort(
        self, t: float, q: Array, dq: Array, goal: Goal, setpoint: Setpoint, last: LastStep
    ) -> Array:
        """Return the efforts of `spring`, eased in from the command of the ``last`` step."""
        spring, command = self.spring, last.command
        if not self._spring_active:
            spring.restart(None if command.sent is None else command.applied - last.estimate.load)
        self._spring_active = True
        if self._learned is not None:
            spring.follow(self._learned)
        return spring.effort(self._dynamics, t, q, dq, setpoint, goal, self._bandwidth_scale)


def _computed_torque(estimate: Estimate, setpoint: Setpoint) -> Array:
    """Return M (ddq* + kv (dq* - dq) + kp (q* - q)) + bias, where a star marks the setpoint."""
    gains, terms = estimate.loop.gains, estimate.dynamics
    position, velocity, acceleration = setpoint.motion
    ddq = acceleration + gains.kv * (velocity - estimate.dq) + gains.kp * (position - estimate.q)
    return np.asarray(terms.M @ ddq + terms.bias)
