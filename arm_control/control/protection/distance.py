"""The limit that keeps the arm clear of itself and of the scene, under any law."""

from typing import NamedTuple

import numpy as np

from arm_control.control.approach import spare_effort
from arm_control.control.protection.distance_kernel import (
    MARGIN,
    ROOM,
    Braking,
    keep_clear,
    new_pair_memory,
)
from arm_control.control.protection.limit import BRAKING_RATE, CREEP, Intent, Limit
from arm_control.control.ramps import most_braking_rate
from arm_control.control.records import Cause, Constraints, Estimate
from arm_control.geometry.scenes.scene import Hand
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.model.scales import FORESIGHT
from arm_control.planning.timing.limits import Limits

# The decelerations, in m/s², that any arm can brake with, and that none should exceed.
_DECELERATIONS = GRAVITY / 20, GRAVITY
# Within this error, in rad or m, the arm is on its curve. It is well within the part of a clearance
# that is left for tracking.
_ON_CURVE = 0.002
_NOT_PRESSING = (0.0, 0.0, 0.0)


class Barrier(NamedTuple):
    """What a plan must keep to for `DistanceLimit` to leave it alone, with room to track it."""

    margins: Array
    """The clearance for each collision pair, in m."""
    time: float
    """The least time, in s, that the gap beyond a margin would last at the closing speed."""
    deceleration: float
    """The deceleration, in m/s², with which the arm must be able to stop within that gap."""


class DistanceLimit(Limit):
    """Velocity dampers on the distances between collision pairs.

    The limit is local: it stops the arm in front of an obstacle, and leaves going round to a route.

    Args:
        world: The collision world.
        before: The limit for the last scene. An obstacle that it knew by name has moved, so the arm
            gives way to that obstacle.
        foresight: A pair gets a row once this multiple of the intended speed would need one.
        limits: The kinematic limits of drives that cannot brake harder, and so must begin sooner.
    """

    size = 16  # This is a few pairs for each joint, of which only the most urgent can matter.
    cause = Cause.OBSTACLE

    def __init__(
        self,
        world: World,
        before: "DistanceLimit | None" = None,
        foresight: float = 1.0,
        limits: Limits | None = None,
    ) -> None:
        self._foresight = foresight
        self._most_rate = np.inf
        self.most_acceleration = np.inf
        """The acceleration that the drives' limits allow a point of the arm, in m/s²."""
        if limits:
            self._most_rate = most_braking_rate(limits)
            reach = world.robot.survey.size * world.robot.survey.sweeps * limits.acceleration
            self.most_acceleration = float(np.median(reach))
        self.world = world
        robot = world.robot
        self._watch = new_pair_memory(world.space, robot.n, self.size)
        self._watch.pairs[MARGIN] = world.margins
        self._margins: Array | None = None
        self._braking = 0.0, Braking(0.0, 0.0, _NOT_PRESSING, 0)  # A rate, and the result for it.
        if before:
            self._deceleration: float = before._deceleration
            if _same_hand(before.world.scene.hand, world.scene.hand):
                self._remember(before)
            return
        terms = Dynamics(robot.bodies).update(robot.home, np.zeros(robot.n))
        spare = spare_effort(robot.effort_limit, terms.gravity)
        quickest = (spare / terms.M.diagonal() / robot.survey.units).min()
        # A quarter is counted on, as the arm is seldom at home and moves several joints at once.
        self._deceleration = float(np.clip(quickest * robot.survey.size / 4, *_DECELERATIONS))

    def constrain(self, estimate: Estimate, intent: Intent, own: Constraints) -> None:
        """Fill in a row for each pair that is near. The last body may press along its wrench."""
        if intent.goal.margins is not self._margins:
            self._take_margins(intent.goal.margins)
        if estimate.real and _on_proved_curve(estimate, intent):
            own.most[:] = np.inf
            return self.restart()
        along = intent.setpoint.along
        braking = self.braking(own.braking_rate)
        if along is not None:
            braking = braking._replace(pressing=tuple(along.tolist()))
        motion = estimate.q, estimate.dq, intent.velocity, self._foresight
        keep_clear(
            estimate.dynamics.terms, self.world.packed, self._watch, braking, motion, own[:3]
        )

    def braking(self, rate: float) -> Braking:
        """Return how the arm can brake, given the constraints' braking rate, in 1/s."""
        if rate != self._braking[0]:
            most = self.most_acceleration / 2  # Half is left for the task.
            deceleration = min(self._deceleration * (rate / BRAKING_RATE) ** 2, most)
            slowed = min(rate, self._most_rate)
            self._braking = rate, Braking(slowed, deceleration, _NOT_PRESSING, self.world.own)
        return self._braking[1]

    def barrier(self, rate: float) -> Barrier:
        """Return the limit as a plan sees it, given the constraints' braking rate, in 1/s."""
        braking, margins = self.braking(rate), self._watch.pairs[MARGIN].copy()
        return Barrier(margins, 1 / (CREEP * braking.rate), braking.deceleration / FORESIGHT)

    def follow(self, world: World) -> None:
        """Take the same world with obstacles moved. The arm gives way to one that is too near."""
        self.world = world
        self._watch.last_q[:] = np.nan

    def obstacle_of(self, row: int) -> str:
        """Return the name of the obstacle or link that a row keeps the arm from."""
        return self.world.between(int(self._watch.held[row]))[1]

    def explain(self, row: int) -> str:
        """Return a message that names the two bodies which this row keeps apart."""
        pair = self.world.between(int(self._watch.held[row]))
        return "{!r} is kept from {!r}; try another target".format(*pair)

    def restart(self) -> None:
        """Accept any clearance that the arm is next found with."""
        self._watch.pairs[ROOM] = np.nan
        self._watch.last_q[:] = np.nan

    def _take_margins(self, margins: Array | None) -> None:
        """Use these margins, or with None the usual. The arm is not pushed out to grown ones."""
        self._margins = margins
        pairs = self._watch.pairs
        fits = margins is not None and len(margins) == len(self.world)
        pairs[ROOM] = np.minimum(pairs[ROOM], pairs[MARGIN])
        pairs[MARGIN] = margins if fits else self.world.margins

    def _remember(self, before: "DistanceLimit") -> None:
        """Carry over each pair's accepted clearance from the limit of the last scene."""
        old, new = before.world, self.world
        was = np.array([old.places.get(key, -1) for key in new.places])
        # The last row and column are for solids that are new, and no pair has them.
        rooms = np.full((len(old.space.levers) + 1, len(old.names) + 1), np.nan)
        rooms[tuple(old.space.pairs.T)] = np.minimum(*before._watch.pairs[[ROOM, MARGIN]])
        outer, inner = was[new.space.pairs.T]
        self._watch.pairs[ROOM] = rooms[outer.clip(max=len(rooms) - 1), inner]


def _on_proved_curve(estimate: Estimate, intent: Intent) -> bool:
    """Return whether a servo's ideal arm is on a curve that has been proved free.

    The ideal arm follows such a curve exactly, so it needs no limit there. If a limit pushed it
    off, it would have no acceleration left to get back.
    """
    setpoint = intent.setpoint
    if not intent.goal.proved or setpoint.revised or setpoint.rotation is not None:
        return False
    slack = _ON_CURVE + estimate.elapsed * np.abs(estimate.dq) / 2
    return bool((np.abs(setpoint.position - estimate.q) < slack).all())


def _same_hand(a: Hand | None, b: Hand | None) -> bool:
    """Return whether the hand is unchanged.

    An obstacle that fingers have opened towards, or let go of, has not moved towards the arm.
    """
    return (a and a[:2]) == (b and b[:2])
