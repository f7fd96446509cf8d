"""The protection stage gathers every limit's constraints."""

import math

import numpy as np

from arm_control.control.efforts import saturated_acceleration
from arm_control.control.gains import slew_scale
from arm_control.control.lifecycle import Stage
from arm_control.control.protection.distance import Barrier, DistanceLimit
from arm_control.control.protection.limit import BRAKING_RATE, CREEP, Intent, Limit
from arm_control.control.protection.passing import PassingLimit
from arm_control.control.protection.position import PositionLimit
from arm_control.control.protection.speed import SpeedLimit
from arm_control.control.protection.surroundings import Surroundings
from arm_control.control.protection.tip_speed import SwerveLimit, TipSpeedLimit
from arm_control.control.records import Cause, Constraints, Estimate, Goal, LastStep, Setpoint
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.maths.jit import step_kernel
from arm_control.maths.linear import copy
from arm_control.maths.signatures import Matrix, Vector
from arm_control.model.dynamics import Terms
from arm_control.model.robot import Robot
from arm_control.model.scales import FORESIGHT, SLIDING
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
        self._swerving: list[Limit] = []  # These limits apply only while something is passing.
        if options.speed_cap:
            self._swerving.append(SwerveLimit(robot, options.speed_cap))
            self._standing.append(TipSpeedLimit(options.speed_cap))
        self._foresight = FORESIGHT if options.reference == "smooth" else 1.0
        self._limits = None if options.command_interface == EFFORT else limits_of(robot, options)
        self._added: list[Limit] = []
        self._distance: DistanceLimit | None = None
        self._passing: PassingLimit | None = None
        self._speed = float(options.max_speed)
        self.surroundings = Surroundings()
        """The obstacles as they are now, which the pipeline moves on before each step."""
        self._shifts = 0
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

    @property
    def world(self) -> World | None:
        """The world with each obstacle where it is at the last step, and with its velocity."""
        return self.surroundings.world

    @property
    def barrier(self) -> Barrier | None:
        """What a law's plan must keep to near the obstacles, or None if there is no world."""
        return self._distance.barrier(self.constraints.braking_rate) if self._distance else None

    def set_world(self, world: World | None) -> None:
        """Keep clear of this world's solids, in place of any other's."""
        self.surroundings.set_world(world)
        self._passing = None
        self._shifts = -1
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
        self.surroundings.take_over(other.surroundings)
        self._lay_out()

    def update(self, estimate: Estimate, goal: Goal, setpoint: Setpoint, u: Array) -> Constraints:
        """Return the constraints for this step, given the law's effort ``u``, N·m or N."""
        if estimate.loop.bandwidth_scale != self._scale:
            self._scale = estimate.loop.bandwidth_scale
            self._lay_out()
        if self.surroundings.shifts != self._shifts:
            self._follow_surroundings()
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
        if self._passing:
            self._passing.yield_to(self.constraints)
        return self.constraints

    def giving_way(self, last: LastStep) -> str:
        """Return a message if the arm is giving way to an obstacle or cannot, or else ""."""
        passing = self._passing
        if passing and (danger := passing.danger(last.estimate.measured)):
            return danger
        if passing and last.condition.giving_way:
            return passing.doing()
        held = last.command.held_by
        limit, row = self._owner_of(last.constraints, held)
        if isinstance(limit, DistanceLimit) and last.constraints.most[held] < -SLIDING:
            return f"giving way to {limit.obstacle_of(row)!r}"
        return ""

    def explain(self, constraints: Constraints, row: int) -> str:
        """Return why an arm that a row holds back has stalled, or "" if the table has changed."""
        limit, row = self._owner_of(constraints, row)
        return limit.explain(row) if limit and limit.cause is not Cause.NOTHING else ""

    def _owner_of(self, constraints: Constraints, row: int) -> tuple[Limit | None, int]:
        """Return the limit that has a row of this table, if any, and the row's index in it."""
        for limit, _ in self._parts if constraints is self.constraints and row >= 0 else ():
            if row < limit.size:
                return limit, row
            row -= limit.size
        return None, row

    def _follow_surroundings(self) -> None:
        """Give the limits the obstacles that stand, and those that are passing."""
        around, barrier = self.surroundings, self._distance
        self._shifts = around.shifts
        if not (barrier and around.standing):
            return
        barrier.follow(around.standing)
        before = self._passing
        if not len(around.passing):
            self._passing = None
        elif not before or before.passing.pairs is not around.passing:
            self._passing = PassingLimit(around, barrier, self._speed)
        if self._passing is not before:
            self._lay_out()

    def _lay_out(self) -> None:
        limits = [*self._standing, *filter(None, [self._distance])]
        limits += self._added if self._trusts_added else []
        limits += [*self._swerving, self._passing] if self._passing else []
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
