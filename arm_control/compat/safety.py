"""`Safety` and its flags, on today's protection and output."""

from arm_control.control.estimation.sensing import new_senses
from arm_control.control.gains import workable_gains
from arm_control.control.output.torque import TorqueOutput
from arm_control.control.protection.limit import CREEP
from arm_control.control.protection.protection import Protection
from arm_control.control.records import Condition, Estimate, Goal, Loop
from arm_control.control.reference.motions.motion import rest_at
from arm_control.maths.arrays import FLOAT, Array
from arm_control.model.dynamics import Dynamics
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import ControlOptions

__all__ = ["AT_LIMIT", "CREEP", "NOT_FINITE", "SATURATED", "Safety"]
SATURATED, AT_LIMIT, NOT_FINITE = 1, 2, 4


class Safety:
    """Applies the limits of position, speed and effort to any effort."""

    def __init__(self, robot: Robot, dt: float, options: ControlOptions) -> None:
        self._protection, self._output = (
            Protection(robot, dt, options),
            TorqueOutput(robot, dt, options),
        )
        self._joints, self._loop = (
            new_senses(robot).joints,
            Loop(workable_gains(robot, dt, options)),
        )
        self.flags, self.command, self.applied = (
            0,
            self._output.command.sent,
            self._output.command.applied,
        )

    def apply(
        self, u: Array, load: Array, dynamics: Dynamics, q: Array, dq: Array, elapsed: float
    ) -> Array:
        """Turn what a law asks for, plus the load to carry, into a command."""
        self._joints["smooth"], u = dq, u.astype(FLOAT)
        estimate = Estimate(0.0, elapsed, q, dq, load, dynamics, self._joints, self._loop)
        goal = Goal(rest_at(q))
        constraints = self._protection.update(estimate, goal, goal.end, u)
        command = self._output.update(
            estimate, Condition(arrived=True), goal, goal.end, u, constraints
        )
        self.flags = SATURATED * command.saturated | AT_LIMIT * (command.held_by >= 0)
        self.flags |= NOT_FINITE * (not command.finite)
        self.command, self.applied = command.sent, command.applied
        assert command.sent is not None
        return command.sent.copy()
