"""The limit that has the arm give way to obstacles that are passing, under any law."""

import numpy as np

from arm_control.control.protection.distance import DistanceLimit
from arm_control.control.protection.limit import Intent, Limit
from arm_control.control.protection.passing_kernel import (
    Caution,
    Passing,
    give_way,
    yield_to_others,
)
from arm_control.control.protection.surroundings import Surroundings
from arm_control.control.records import Cause, Constraints, Estimate
from arm_control.geometry.world import Clearance
from arm_control.model.dynamics import GRAVITY
from arm_control.model.scales import LONGEST_DELAY

# The arm keeps clear of an obstacle's travel in this time, in s: a camera's frame and a late loop.
_HEADWAY = 0.1
# The arm gets away with at most this acceleration, in m/s². Less would not overcome friction.
_ACCELERATION = 2 * GRAVITY
_QUICK = 3.0  # No joint is counted on for more than this speed, in rad/s.
# A point that moves this share of what the tip does is not worth moving the whole arm for.
_SOFTNESS = 0.05


class PassingLimit(Limit):
    """The rows that take the arm out of the way of moving obstacles, and keep it out.

    Args:
        surroundings: The obstacles, which must have a world.
        barrier: The limit for the obstacles that stand, which knows how the arm can brake.
        speed: The most to ask of any point of the arm, in m/s.
    """

    size = DistanceLimit.size
    cause = Cause.MOVING_OBSTACLE

    def __init__(self, surroundings: Surroundings, barrier: DistanceLimit, speed: float) -> None:
        assert surroundings.world
        self._world = world = surroundings.world
        self._barrier = barrier
        self._speed = speed
        robot = world.robot
        speeds = np.minimum(robot.speed_limit, _QUICK * robot.survey.units)
        self._softness = _SOFTNESS * robot.survey.size * float((speeds / robot.survey.units).mean())
        self.passing = Passing(
            surroundings.passing,
            surroundings.velocities,
            world.owners,
            speeds,
            np.full(self.size, surroundings.passing[0, 0]),
            np.zeros(self.size),
            np.empty(len(world.space.levers)),
            np.empty(robot.n),
            np.empty((len(robot.bodies), 6)),
        )

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Fill in a row for each part of the arm that is in an obstacle's way, or near it."""
        lag = estimate.tracking.lag if estimate.tracking else estimate.loop.delay
        acceleration = min(_ACCELERATION, self._barrier.most_acceleration)
        give_way(
            estimate.dynamics.terms,
            self._world.packed,
            self.passing,
            self._barrier.braking(own.braking_rate),
            Caution(self._world.margin, _HEADWAY + lag, self._speed, acceleration),
            (estimate.dq, intent.velocity),
            own[:3],
        )

    def yield_to(self, table: Constraints) -> None:
        """Ease this limit's rows, which are a table's last, so that every other limit holds."""
        count = len(table.most)
        work = np.empty((2, count))
        speeds = self.passing.joint_speeds
        yield_to_others(table.rows, table.most, count - self.size, speeds, self._softness, work)

    def explain(self, row: int) -> str:
        """Return a message that names the obstacle which a row is for."""
        return f"giving way to {self._world.between(int(self.passing.held[row]))[1]!r}"

    def doing(self) -> str:
        """Return the message of the most urgent row."""
        return self.explain(int(self.passing.urgency.argmax()))

    def danger(self, measured: Estimate) -> str:
        """Return a message if an obstacle touches the real arm or is about to, or else ""."""
        world = self._world.copy()
        pairs = self.passing.pairs[:, 0]
        now = world.distances(measured.q, world.robot.survey.size)[pairs]
        world.advance(LONGEST_DELAY)
        soon = np.minimum(now, world.distances(measured.q + LONGEST_DELAY * measured.dq)[pairs])
        if soon.min() > 0:
            return ""
        nearest = int(soon.argmin())
        contact = Clearance(float(now[nearest]), world.between(int(pairs[nearest])))
        return f"the arm cannot get away in time: {contact}"
