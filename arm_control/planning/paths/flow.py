"""This module turns a path's waypoints into a smooth motion round its corners.

The motion first rests at each waypoint. Parts of it are then replaced by the quickest motion
between their two states, wherever that is proved free (Hauser and Ng-Thow-Hing, 2010).
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.paths.edges import first_blocked, new_collision_checker
from arm_control.planning.splines import fastest_tip
from arm_control.planning.timing.curves import Curve, chained, for_line, quickest, straight
from arm_control.planning.timing.limits import Limits

# This share of the clearance is proved for a curve's chords.
_CHORDS = 0.9
# The curve may lie off its chords by this share of the clearance.
_SAG = 0.1
# A chord lasts between these two times, in s.
_FINEST = 1e-3
_COARSEST = 0.025
# This many chords are proved within a slice of a control step.
_BATCH = 12
# After this many shortcuts, a hundred more gain about a hundredth.
_TRIES = 250
# A shortcut must save this time, in s.
_LEAST_SAVING = 0.003


class Prover:
    """A prover shows that curves keep most of the ``clearances``, in m, of a world's pairs."""

    def __init__(self, world: World, clearances: Array) -> None:
        self._world = world
        self._clearances = clearances
        self._proof = new_collision_checker(world, _CHORDS * clearances)
        bodies = world.space.bodies[:-1]
        self._drivers = bodies["driver"]
        self._levers = world.space.levers[world.space.pairs[:, 0]] * np.abs(bodies["ratio"])

    def batches(self, curve: Curve, since: float = -math.inf) -> Iterator[bool]:
        """Yield whether each part of a curve after the time ``since`` is free, the middle first."""
        if not len(self._world):
            return
        # A chord of duration h is within h²/8 of the acceleration from its curve.
        bend = self._levers @ np.abs(curve.points[2]).max(axis=0)[self._drivers] + 1e-12
        step = math.sqrt(max((8 * _SAG * self._clearances / bend).min(), 0.0))
        if step < _FINEST:
            yield False
            return
        q = curve.rows(curve.grid(min(step, _COARSEST), since))[0]
        for k in sorted(range(0, len(q) - 1, _BATCH), key=lambda k: abs(2 * k + _BATCH - len(q))):
            yield first_blocked(self._proof, q[k : k + _BATCH + 1]) < 0


class Flow:
    """A flow shortcuts a path. Its ``curve`` is always valid, and gets quicker as `slices` runs.

    The arm may follow the curve meanwhile, since nothing before the time ``now`` is changed.
    """

    def __init__(
        self, world: World, clearances: Array, limits: Limits, lead: Curve, path: Array, seed: int
    ) -> None:
        """Begin with a motion that rests at each waypoint.

        Args:
            world: The arm and its obstacles.
            clearances: The distance that each pair keeps along the path, in m.
            limits: The limits that the motion keeps to.
            lead: A motion that comes to rest at the path's start.
            path: The waypoints, shape (count, n).
            seed: The seed for the choice of shortcuts.
        """
        self.prover = Prover(world, clearances)
        self.now = lead.begins
        self._robot = world.robot
        self._rng = np.random.default_rng(seed)
        self._limits = limits
        parts = [lead]
        for start, end in pairwise(path):
            parts.append(straight(0.0, start, end, for_line(world.robot, limits, start, end)))
        self.curve = chained(parts)
        self._straight = len(path) == 2 and not lead.points[1].any()

    def slices(self, ahead: float = 0.0) -> Iterator[None]:
        """Try shortcuts, yielding between slices.

        Each begins at least ``ahead`` s after ``now``.
        """
        for attempt in range(1 if self._straight else _TRIES):
            curve = self.curve
            first = max(self.now + ahead, self.curve.begins)
            # Shortcuts from the start or to the end gain the most, so a share is drawn past those.
            shares = np.sort(self._rng.uniform(-0.15, 1.15, 2)).clip(0, 1) if attempt else (0, 1)
            begins, ends = (first + share * (curve.ends - first) for share in shares)
            if first >= curve.ends:
                return
            part = shortcut(self._robot, curve, self._limits, begins, ends)
            yield
            for free in self.prover.batches(part) if part else ():
                yield
                if not free:
                    part = None
                    break
            if part and begins >= self.now:
                self.curve = curve.spliced(part, ends)
                if not attempt:
                    return


def shortcut(
    robot: Robot, curve: Curve, limits: Limits, begins: float, ends: float
) -> Curve | None:
    """Return a quicker way between two times of a curve, or None if none is within every limit.

    The result is not checked for collisions.
    """
    start = curve.at(begins)
    end = curve.at(ends)
    limits = for_line(robot, limits, start[0], end[0])
    limits = limits._replace(speed=np.max([limits.speed, abs(start[1]), abs(end[1])], axis=0))
    part = quickest(begins, start, end, limits, ends - _LEAST_SAVING)
    if not part:
        return None
    times = part.grid(_COARSEST)
    q = part.rows(times)[0]
    sag = np.abs(part.points[2]).max(axis=0) * _COARSEST**2 / 8
    lower, upper = np.minimum(limits.lower + sag, q[[0, -1]].min(0)), limits.upper - sag
    if (q < lower).any() or (q > np.maximum(upper, q[[0, -1]].max(0))).any():
        return None
    too_fast = limits.tip_speed < math.inf and fastest_tip(robot, q, times) > limits.tip_speed
    return None if too_fast else part
