"""Keeping the arm out of itself and out of the scene, under any law."""

import numpy as np

from arm_control.control.approach import spare_effort
from arm_control.control.protection.distance_kernel import MARGIN, ROOM, keep_clear, new_pair_memory
from arm_control.control.protection.limit import BRAKING_RATE, Intent, Limit
from arm_control.control.records import Cause, Constraints, Estimate
from arm_control.geometry.scenes.scene import Hand
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.dynamics import GRAVITY, Dynamics
from arm_control.planning.timing.limits import Limits

_DECELERATIONS = GRAVITY / 20, GRAVITY  # m/s²: that any arm can brake with, and that any should
_ON_CURVE = 0.002  # rad or m: well within the share of a clearance that is left for tracking
_RAMPS = 3.0  # times the rate at which acceleration builds up: a gap then closes more slowly
_NOT_PRESSING = (0.0, 0.0, 0.0)


class DistanceLimit(Limit):
    """It is local: it stops the arm in front of a thing, and leaves the way round to a route."""

    size = 16  # pairs at once: a few for each joint, of which only the most urgent can matter
    cause = Cause.OBSTACLE

    def __init__(
        self, world: World, before: "DistanceLimit | None" = None, foresight: float = 1.0,
        limits: Limits | None = None,
    ) -> None:  # fmt: skip
        """An obstacle that ``before`` knew by name has moved, so the arm gives way to it.

        A pair gets a row once ``foresight`` times the intended speed would need one. Drives that
        cannot brake harder than their ``limits`` begin sooner.
        """
        self._foresight, self._most_rate, self._most_deceleration = foresight, np.inf, np.inf
        if limits:
            self._most_rate = _RAMPS * float((limits.jerk / limits.acceleration).min())
            reach = world.robot.survey.size * world.robot.survey.sweeps * limits.acceleration
            self._most_deceleration = float(np.median(reach)) / 2  # Half is left for the task.
        self.world, robot = world, world.robot
        self._watch = new_pair_memory(world.space, robot.n, self.size)
        self._watch.pairs[MARGIN] = world.margins
        self._margins: Array | None = None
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
        along, rate = intent.setpoint.along, own.braking_rate
        pressing = _NOT_PRESSING if along is None else tuple(along.tolist())
        deceleration = min(self._deceleration * (rate / BRAKING_RATE) ** 2, self._most_deceleration)
        braking = min(rate, self._most_rate), deceleration, pressing, self.world.own
        motion = estimate.q, estimate.dq, intent.velocity, self._foresight
        keep_clear(
            estimate.dynamics.terms, self.world.packed, self._watch, braking, motion, own[:3]
        )

    def explain(self, row: int) -> str:
        """Name the two things."""
        pair = self.world.between(int(self._watch.held[row]))
        return "{!r} is kept from {!r}; try another target".format(*pair)

    def restart(self) -> None:
        """Accept any clearance that the arm is next found with."""
        self._watch.pairs[ROOM], self._watch.last_q[:] = np.nan, np.nan

    def _take_margins(self, margins: Array | None) -> None:
        """Keep these, or the usual ones. The arm is not pushed out to margins that have grown."""
        self._margins, pairs = margins, self._watch.pairs
        fits = margins is not None and len(margins) == len(self.world)
        pairs[ROOM] = np.minimum(pairs[ROOM], pairs[MARGIN])
        pairs[MARGIN] = margins if fits else self.world.margins

    def _remember(self, before: "DistanceLimit") -> None:
        old, new = before.world, self.world
        was = np.array([old.places.get(key, -1) for key in new.places])
        # The last row and column are for solids that are new, and no pair has them.
        rooms = np.full((len(old.space.levers) + 1, len(old.names) + 1), np.nan)
        rooms[tuple(old.space.pairs.T)] = np.minimum(*before._watch.pairs[[ROOM, MARGIN]])
        outer, inner = was[new.space.pairs.T]
        self._watch.pairs[ROOM] = rooms[outer.clip(max=len(rooms) - 1), inner]


def _on_proved_curve(estimate: Estimate, intent: Intent) -> bool:
    """A servo's ideal arm keeps to it exactly. Pushed off, it has no acceleration to get back."""
    setpoint = intent.setpoint
    if not intent.goal.proved or setpoint.rotation is not None:
        return False
    slack = _ON_CURVE + estimate.elapsed * np.abs(estimate.dq) / 2
    return bool((np.abs(setpoint.position - estimate.q) < slack).all())


def _same_hand(a: Hand | None, b: Hand | None) -> bool:
    """What fingers have opened towards, or let go of, has not come at the arm."""
    return (a and a[:2]) == (b and b[:2])
