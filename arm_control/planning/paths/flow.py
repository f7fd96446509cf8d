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
        return map(self.is_free, self.parts(curve, since))

    def is_free(self, part: Array | None) -> bool:
        """Return whether one of the `parts` of a curve is free."""
        return part is not None and first_blocked(self._proof, part) < 0

    def parts(self, curve: Curve, since: float = -math.inf) -> list[Array | None]:
        """Cut a curve into batches of chords. None stands for a curve too bent to be proved."""
        if not len(self._world):
            return []
        # A chord of duration h is within h²/8 of the acceleration from its curve.
        bend = self._levers @ np.abs(curve.points[2]).max(axis=0)[self._drivers] + 1e-12
        step = math.sqrt(max((8 * _SAG * self._clearances / bend).min(), 0.0))
        if step < _FINEST:
            return [None]
        q = curve.rows(curve.grid(min(step, _COARSEST), since))[0]
        firsts = sorted(range(0, len(q) - 1, _BATCH), key=lambda k: abs(2 * k + _BATCH - len(q)))
        return [q[k : k + _BATCH + 1] for k in firsts]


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
        self.tries = 1 if len(path) == 2 and not lead.points[1].any() else _TRIES
        """This many shortcuts are worth trying."""

    def slices(self) -> Iterator[None]:
        """Return an iterator that tries shortcuts, a slice for each item."""
        return Shortcuts(self)

    def draw(self, first: float, whole: bool) -> tuple[Curve | None, float, float]:
        """Return a quicker way, unchecked, for all or a random part of the curve after ``first``.

        The times on the curve at which that way begins and ends, in s, are returned too.
        """
        # Shortcuts from the start or to the end gain the most, so a share is drawn past those.
        shares = (0, 1) if whole else np.sort(self._rng.uniform(-0.15, 1.15, 2)).clip(0, 1)
        begins, ends = (first + share * (self.curve.ends - first) for share in shares)
        return shortcut(self._robot, self.curve, self._limits, begins, ends), begins, ends


class Shortcuts(Iterator[None]):
    """This iterator improves a flow by a slice for each item. Unlike a generator, it can be copied.

    Args:
        flow: The flow, whose ``now`` may advance between slices.
        ahead: Each shortcut begins at least this long after ``now``, in s.
        changed: A new world and its clearances, for which the first slice gives the flow a prover.
    """

    def __init__(
        self, flow: Flow, ahead: float = 0.0, changed: tuple[World, Array] | None = None
    ) -> None:
        self._flow, self._ahead, self._changed = flow, ahead, changed
        self._tried = 0
        self._way: Curve | None = None  # The shortcut that is being proved.
        self._unproved: list[Array | None] | None = None
        self._begins = self._ends = 0.0

    def __next__(self) -> None:
        flow = self._flow
        if self._changed:
            flow.prover = Prover(self._changed[0].copy(), self._changed[1])
            self._changed = None
        if self._way and self._unproved is None:
            self._unproved = flow.prover.parts(self._way)
        if self._way and self._unproved:
            if not flow.prover.is_free(self._unproved.pop(0)):
                self._way = None
            return
        if self._way and self._begins >= flow.now:
            flow.curve = flow.curve.spliced(self._way, self._ends)
            if self._tried == 1:  # Nothing is quicker than a shortcut of the whole.
                self._tried = flow.tries
        self._way = self._unproved = None
        first = max(flow.now + self._ahead, flow.curve.begins)
        if self._tried == flow.tries or first >= flow.curve.ends:
            raise StopIteration
        self._way, self._begins, self._ends = flow.draw(first, whole=not self._tried)
        self._tried += 1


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
