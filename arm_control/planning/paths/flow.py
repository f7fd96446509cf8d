"""This module turns a path's waypoints into a smooth motion round its corners.

The motion first rests at each waypoint. Parts of it are then replaced by a quicker motion between
their two states, wherever that is proved free (Hauser and Ng-Thow-Hing, 2010). Nothing in that
depends on chance or on the clock, so a path always gets the same motion.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.paths.cuts import Cutter, cut, lay_chords, new_cutter, weigh_joints
from arm_control.planning.paths.edges import all_clear, new_collision_checker
from arm_control.planning.splines import fastest_tip
from arm_control.planning.timing.bridges import ACCELERATION, JERK, SPEED, Knots
from arm_control.planning.timing.curves import Curve, for_line, quickest
from arm_control.planning.timing.limits import Limits

# This share of the clearance is proved for a curve's chords.
_CHORDS = 0.9
# The curve may lie off its chords by this share of the clearance.
_SAG = 0.1
# This many chords are proved in one call, which fits within a slice of a control step.
_BATCH = 128
# The limits of position and of the tip's speed are checked this often, in s.
_CHECKED = 0.025
# A shortcut must save this time, in s.
_LEAST_SAVING = 0.003
# After this many shortcuts, a hundred more gain a few thousandths.
_TRIES = 320
# Making a shortcut takes about this many units of work.
_TRY = 15
# A shortcut spans between these shares of the motion.
_NARROWEST = 0.05
_WIDEST = 1.0
# This share of a span may lie past an end, since shortcuts from or to an end gain the most.
_OVERHANG = 0.3
# Multiples of these two fill a square more evenly than random points do.
_SPREAD = 0.7548776662466927, 0.5698402909980532


def _spans() -> list[list[float]]:
    """Return where each shortcut begins and ends, as shares of the motion. The first is all."""
    place, size = np.outer(_SPREAD, np.arange(_TRIES)) % 1
    width = _WIDEST * (_NARROWEST / _WIDEST) ** size
    begins = place * (1 - width + 2 * _OVERHANG * width) - _OVERHANG * width
    return [[0.0, 1.0], *np.column_stack([begins, begins + width]).clip(0, 1).tolist()]


_SPANS = _spans()


class Prover:
    """A prover shows that curves keep most of the ``clearances``, in m, of a world's pairs."""

    def __init__(self, world: World, clearances: Array) -> None:
        self._proof = new_collision_checker(world, _CHORDS * clearances)
        self._touches = bool(clearances.min(initial=math.inf) <= 0)
        self._weights = np.zeros(world.robot.n)
        weigh_joints(self._proof.space, _SAG * clearances, self._weights)
        self._corners = np.empty((_BATCH + 1, world.robot.n))
        self.spent = self._proof.sieve.work
        """Its one item counts the work that has been done, as a planner does."""

    def is_free(self, curve: Curve, since: float = -math.inf) -> bool:
        """Return whether all of a curve after the time ``since``, in s, is free."""
        return self.clears(_knots_of(curve), min(max(since, curve.begins), curve.ends))

    def clears(self, motion: Knots, since: float) -> bool:
        """Return whether a motion is free from one of its times on."""
        while not self._touches:
            count, since = lay_chords(motion, self._weights, since, self._corners)
            if not (count and all_clear(self._proof, self._corners[:count])):
                break
            if since >= motion.times[-1]:
                return True
        return False


class Flow:
    """A flow times a path. Its ``curve`` is always valid, and gets quicker as `slices` runs."""

    def __init__(
        self,
        world: World,
        clearances: Array,
        limits: Limits,
        path: Array,
        lead: Curve | None = None,
    ) -> None:
        """Begin with a motion that rests at each waypoint.

        Args:
            world: The arm and its obstacles.
            clearances: The distance that each pair keeps along the path, in m.
            limits: The limits that the motion keeps to.
            path: The waypoints, shape (count, n).
            lead: A motion that comes to rest at the path's start. Without one, the curve begins
                there at time zero.
        """
        self._prover = Prover(world, clearances)
        self._cutter = new_cutter(world, limits)
        lines = [
            _line(self._cutter, start, end, for_line(world.robot, limits, start, end))
            for start, end in pairwise(path)
        ]
        self._motion = _chained([_knots_of(lead), *lines] if lead else lines)
        self._spans = _SPANS if lead or len(lines) > 1 else _SPANS[:1]

    @property
    def curve(self) -> Curve:
        """This is the quickest motion so far."""
        return Curve(self._motion.times, self._motion.states.swapaxes(0, 1))

    def slices(self, since: float = 0.0, work: float = math.inf) -> Iterator[None]:
        """Try shortcuts after the time ``since``, in s, yielding after each so much ``work``."""
        room, spent = self._cutter.way, self._prover.spent
        until = spent[0] + work
        for first, last in self._spans:
            left = self._motion.times.item(-1) - since
            span = since + first * left, since + last * left
            count, begins, ends = cut(self._cutter, self._motion, *span, _LEAST_SAVING)
            spent[0] += _TRY
            way = Knots(room.times[:count], room.states[:count])
            if count and self._prover.clears(way, 0.0):
                self._motion = _spliced(self._motion, way, begins, ends)
                if last - first == 1:  # Nothing is quicker than a shortcut of the whole.
                    return
            if spent[0] > until:
                yield
                until = spent[0] + work


def _knots_of(curve: Curve) -> Knots:
    return Knots(curve.times.copy(), curve.points.swapaxes(0, 1).copy())


def _line(cutter: Cutter, start: Array, end: Array, limits: Limits) -> Knots:
    """Return the quickest motion along a line in joint space, from rest to rest.

    The joints keep to the line because their limits are in proportion to their travel.
    """
    travel = np.abs(end - start) + 1e-12
    rates = np.array([*limits[2:5], limits.speed])
    most = (rates / travel).min(axis=1)
    ample = 1 + 2 * (1 / most[SPEED] + most[ACCELERATION] ** -(1 / 2) + 2 * most[JERK] ** -(1 / 3))
    rests = np.zeros((2, 3, len(start)))
    rests[:, 0] = start, end
    rates = most[:, None] * travel
    unbounded = cutter.ranges + np.array([[-math.inf], [math.inf]])
    along = cutter._replace(
        ranges=unbounded, speeds=rates[SPEED].copy(), tip_speed=math.inf, rates=rates
    )
    count = cut(along, Knots(np.array([0.0, ample]), rests), 0.0, ample, 0.0)[0]
    assert count, "there is always a motion from rest to rest"
    return Knots(cutter.way.times[:count].copy(), cutter.way.states[:count].copy())


def _chained(motions: list[Knots]) -> Knots:
    """Return one motion after another. All but the first begin at time zero."""
    times, states = [motions[0].times], [motions[0].states]
    for motion in motions[1:]:
        times.append(times[-1][-1] + motion.times[1:])
        states.append(motion.states[1:])
    return Knots(np.concatenate(times), np.concatenate(states))


def _spliced(motion: Knots, way: Knots, begins: float, ends: float) -> Knots:
    """Return a motion with a ``way`` from time zero in place of all between two times."""
    times, states = motion
    first, last = times.searchsorted(begins), times.searchsorted(ends, "right")
    saved = ends - begins - way.times[-1]
    return Knots(
        np.concatenate([times[:first], begins + way.times, times[last:] - saved]),
        np.concatenate([states[:first], way.states, states[last:]]),
    )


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
    times = part.grid(_CHECKED)
    q = part.rows(times)[0]
    sag = np.abs(part.points[2]).max(axis=0) * _CHECKED**2 / 8
    lower, upper = np.minimum(limits.lower + sag, q[[0, -1]].min(0)), limits.upper - sag
    if (q < lower).any() or (q > np.maximum(upper, q[[0, -1]].max(0))).any():
        return None
    too_fast = limits.tip_speed < math.inf and fastest_tip(robot, q, times) > limits.tip_speed
    return None if too_fast else part
