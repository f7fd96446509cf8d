"""The output for an arm on torque drives that has passive joints."""

from dataclasses import replace

import numpy as np

from arm_control.control.output.torque import TorqueOutput
from arm_control.control.records import Command, Condition, Constraints, Estimate, Goal, Setpoint
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import Dynamics
from arm_control.model.passive import passive_acceleration
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import ControlOptions


class UnderactuatedOutput(TorqueOutput):
    """The output that enforces the limits through the driven joints alone.

    The passive joints are eliminated from the equation of motion and from each constraint. What is
    left is an arm whose every joint has a drive, which `TorqueOutput` knows how to limit.
    """

    def __init__(self, robot: Robot, dt: float, options: ControlOptions) -> None:
        super().__init__(robot, dt, options)
        self._passive = robot.passive
        self._reduced = Dynamics(robot.bodies)

    def update(
        self,
        estimate: Estimate,
        condition: Condition,
        goal: Goal,
        setpoint: Setpoint,
        asked: Array,
        constraints: Constraints,
    ) -> Command:
        """Turn the law's efforts for the driven joints into a command. The others get zero."""
        passive, terms, reduced = self._passive, estimate.dynamics, self._reduced
        coupling, free = passive_acceleration(terms.M, terms.bias, passive)
        reduced.M[:] = coupling.T @ terms.M @ coupling + np.diag(passive)
        reduced.bias[:] = terms.bias @ coupling
        reduced.gravity[:] = terms.gravity @ coupling
        command = super().update(
            replace(estimate, dynamics=reduced),
            condition,
            goal,
            setpoint,
            np.where(passive, 0.0, asked),
            self._through_drives(constraints, coupling, free, estimate.dq),
        )
        command.expected[:] = np.nan_to_num(coupling @ command.expected + free)
        command.wanted[:] = estimate.dq + command.expected / estimate.loop.gains.kv
        return command

    def _through_drives(
        self, constraints: Constraints, coupling: Array, free: Array, dq: Array
    ) -> Constraints:
        """Return the same bounds on acceleration, in terms of the driven joints alone.

        A row for passive joints alone is left out. To keep it, the drives would have to fling the
        rest of the arm about, and could not do so for long.
        """
        rows = constraints.rows @ coupling
        kept = constraints.rows[:, ~self._passive].any(axis=1)
        most = np.where(kept, constraints.most + (rows - constraints.rows) @ dq, np.inf)
        drift = np.where(kept, constraints.drift + constraints.rows @ free, 0.0)
        return constraints._replace(rows=rows, most=most, drift=drift)

    def _added(self, q: Array) -> Array:
        """Return the gravity compensation that the drives add, which passive joints lack."""
        return np.where(self._passive, 0.0, super()._added(q))
