"""The protection stage gathers every limit's constraints."""

import math

import numpy as np

from arm_control.control.efforts import saturated_acceleration
from arm_control.control.gains import slew_scale
from arm_control.control.lifecycle import Stage
from arm_control.control.protection.distance import DistanceLimit
from arm_control.control.protection.limit import BRAKING_RATE, CREEP, Intent, Limit
from arm_control.control.protection.position import PositionLimit
from arm_control.control.protection.speed import SpeedLimit
from arm_control.control.protection.tip_speed import TipSpeedLimit
from arm_control.control.records import Cause, Constraints, Estimate, Goal, Setpoint
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.maths.jit import step_kernel
from arm_control.maths.linear import copy
from arm_control.maths.signatures import Matrix, Vector
from arm_control.model.dynamics import Terms
from arm_control.model.robot import Robot
from arm_control.model.scales import FORESIGHT
from arm_control.planning.timing.limits import limits_of
from arm_control.settings.vocabulary import EFFORT, ControlOptions


class Protection(Stage):
    """The stage that keeps one table of `Constraints`, in which each limit has rows of its own."""

    def __init__(
        self, robot: Robot, dt: float, options: ControlOptions, more: tuple[Limit, ...] = ()
    ) -> None:
        """Set up the limits for a robot that is stepped every ``dt`` seconds.

        ``more`` has the limits that this kind of drive needs besides the usual ones.
        """
        rate = min(BRAKING_RATE, 1 / dt)  # No excess can be removed in less than a step.
        self._robot = robot
        self._n = robot.n
        self._scale = 1.0
        self._full_rate = rate * slew_scale(robot, options, CREEP * rate**2, rate)
        self._standing: list[Limit] = [PositionLimit(robot), SpeedLimit(robot), *more]
        if options.speed_cap:
            self._standing.append(TipSpeedLimit(options.speed_cap))
        self._foresight = FORESIGHT if options.reference == "smooth" else 1.0
        self._limits = None if options.command_interface == EFFORT else limits_of(robot, options)
        self._added: list[Limit] = []
        self._distance: DistanceLimit | None = None
        self._trusts_added = True
        self._scratch = np.empty((3 + robot.n, robot.n))
        self._lay_out()

    def trust_added(self, trusted: bool) -> None:
        """Call the limits that a user has added, or leave them out while the arm only holds."""
        self._trusts_added = trusted
        self._lay_out()

    def add(self, limit: Limit) -> None:
        """Keep to one more limit."""
        self._added.append(limit)
        self._lay_out()

    def set_world(self, world: World | None) -> None:
        """Keep clear of this world's solids, in place of any other's."""
        before = self._distance
        self._distance = (
            DistanceLimit(world, before, self._foresight, self._limits) if world else None
        )
        self._lay_out()

    def restart(self, warm: bool = False) -> None:
        """Have each limit forget where the arm has been."""
        for limit, _ in self._parts:
            limit.restart()

    def take_over(self, other: "Protection") -> None:
        """Keep to the limits that were added to another."""
        self._added += [limit for limit in other._added if limit not in self._added]
        self._lay_out()

    def update(self, estimate: Estimate, goal: Goal, setpoint: Setpoint, u: Array) -> Constraints:
        """Return the constraints for this step, given the law's effort ``u``, N·m or N."""
        if estimate.loop.bandwidth_scale != self._scale:
            self._scale = estimate.loop.bandwidth_scale
            self._lay_out()
        if self._looks_ahead:
            velocity = np.empty(self._n)
            terms = estimate.dynamics.terms
            rate = self.constraints.braking_rate
            _intended_velocity(terms, estimate.dq, estimate.load, u, rate, self._scratch, velocity)
            self._intent = Intent(velocity, setpoint, goal)
        elif setpoint is not self._intent.setpoint:
            self._intent = Intent(self._intent.velocity, setpoint, goal)
        for limit, own in self._parts:
            limit.constrain(estimate, self._intent, own)
        return self.constraints

    def explain(self, constraints: Constraints, row: int) -> str:
        """Return why an arm that a row holds back has stalled, or "" if the table has changed."""
        for limit, _ in self._parts if constraints is self.constraints and row >= 0 else ():
            if row < limit.size:
                return "" if limit.cause is Cause.NOTHING else limit.explain(row)
            row -= limit.size
        return ""

    def _lay_out(self) -> None:
        limits = [*self._standing, *filter(None, [self._distance])]
        limits += self._added if self._trusts_added else []
        causes = tuple(limit.cause for limit in limits for _ in range(limit.size))
        rows = np.zeros((len(causes), self._n))
        most = np.full(len(causes), np.inf)
        rate = self._full_rate * self._scale
        self.constraints = table = Constraints(rows, most, np.zeros(len(causes)), causes, rate)
        self._parts = list[tuple[Limit, Constraints]]()
        first = 0
        for limit in limits:
            own = slice(first, first + limit.size)
            first = first + limit.size
            self._parts.append(
                (limit, Constraints(rows[own], most[own], table.drift[own], causes[own], rate))
            )
        self._looks_ahead = any(limit.looks_ahead for limit in limits)
        nowhere = Setpoint(np.zeros((3, self._n)), np.zeros(self._n))
        self._intent = Intent(nowhere.velocity, nowhere, Goal(nowhere))


@step_kernel
def _intended_velocity(
    terms: Terms, dq: Vector, load: Vector, u: Vector, rate: float, work: Matrix, velocity: Vector
) -> None:
    """Fill in the velocity that an effort tends to, within the effort limits."""
    n = len(dq)
    copy(work[2], u)
    saturated_acceleration(terms, load, work[2], work[3:], velocity, work)
    for i in range(n):
        velocity[i] = dq[i] + (velocity[i] / rate if math.isfinite(velocity[i]) else 0.0)
