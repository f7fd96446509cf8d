"""This module lifts an arm out of a rest, in which it lies on its own links or on the floor."""

from collections.abc import Generator

import numpy as np

from arm_control.geometry.scenes.scene import FLOOR
from arm_control.geometry.world import TOUCHING, World
from arm_control.maths.arrays import Array, Mask
from arm_control.planning.paths.overlap import Overlap, escape

# Two links lie on each other if they are within this share of their margin.
_FOLDED = 0.25
# An arm is lifted this many margins off the floor, since servos sag as they first take its weight.
# It lies on the floor if it is within half of that.
_LIFT = 4.0
# A part can be lifted if a radian of the joints raises it by this share of the arm's size.
_LEVER = 0.2
# The search takes at most this many steps, each of which frees one pair and turns by at most so
# many radians.
_TRIES = 100
_STRIDE = 0.05
# Distances are differenced over this many radians, which is enough to show in an estimated depth.
_NUDGE = 2e-3


def is_at_rest(world: World, q: Array, sags: bool) -> bool:
    """Return whether the arm lies on itself at ``q``, or, if it ``sags``, on the floor."""
    distances = world.distances(q)
    folded = (distances < _FOLDED * world.margins)[: world.own].any()
    low = _is_floor(world) & (distances < _LIFT / 2 * world.margin)
    return bool(folded or (sags and low.any() and (low & _can_rise(world, q)).any()))


def lifted(world: World, q: Array) -> Generator[None, None, Array | None]:
    """Search for a clear posture near a rest, yielding between slices of the work.

    Returns:
        Joint positions to which the line from ``q`` goes no deeper into anything and touches
        nothing else. The result is None if there are none, or if an obstacle touches at ``q``.
    """
    distances = _distances(world, q)
    floor = _is_floor(world)
    if (~floor & (distances < 2 * TOUCHING))[world.own :].any():
        return None
    wanted = np.minimum(world.margins, distances)
    wanted[: world.own] = world.margins[: world.own]
    wanted[floor & _can_rise(world, q)] = _LIFT * world.margin
    lower, upper = world.robot.limits_from(q)
    overlap = Overlap(world, q)
    out = q
    for _ in range(_TRIES):
        lack = wanted - _distances(world, out)
        if (lack <= np.abs(wanted) / 4).all():
            if overlap.allows(q, out):
                return out
            break
        k = (lack - np.abs(wanted) / 4).argmax()
        slope = _slopes(world, out)[:, k]
        slope[((out <= lower) & (slope < 0)) | ((out >= upper) & (slope > 0))] = 0.0
        step = lack[k] * slope / (slope @ slope + 1e-12)
        step /= max(np.abs(step).max() / _STRIDE, 1.0)
        out = (out + step * world.robot.survey.units).clip(lower, upper)
        yield
    return (yield from escape(world, q)) if overlap else None


def _is_floor(world: World) -> Mask:
    """Return which pairs are with the floor."""
    return np.asarray((np.array(world.names) == FLOOR)[world.space.pairs[:, 1]])


def _can_rise(world: World, q: Array) -> Mask:
    """Return which pairs the joints can part. They cannot lift a shoulder off the floor."""
    return np.asarray(np.abs(_slopes(world, q)).max(axis=0) > _LEVER * world.robot.survey.size)


def _distances(world: World, q: Array) -> Array:
    """Return each pair's distance, in m, or some lesser one that is yet more than any lift."""
    enough = 2 * _LIFT * world.margin
    return np.minimum(world.distances(q, enough), enough)


def _slopes(world: World, q: Array) -> Array:
    """Return how each pair's distance grows with each joint, in m/rad, shape (n, pairs)."""
    moved = [_distances(world, q + step) for step in _NUDGE * np.diag(world.robot.survey.units)]
    return np.asarray((moved - _distances(world, q)) / _NUDGE)
