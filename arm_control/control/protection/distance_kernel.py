"""This kernel keeps each pair of solids from closing faster than the arm can brake.

Each pair that is near gets a velocity damper, after Faverjon and Tournassoud (1987). With d the gap
beyond its margin, its closing speed is at most min(rate d / 4, sqrt(2 deceleration d)).
"""

import math
from typing import NamedTuple

import numpy as np

from arm_control.geometry.queries import (
    Space,
    body_twists,
    direction_row,
    place_solids,
    relative_twist,
)
from arm_control.geometry.solids.distance import Gap, rough_distance, signed_gap
from arm_control.geometry.world import TOUCHING
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine, step_kernel
from arm_control.maths.linear import copy, inner
from arm_control.maths.signatures import Indices, Matrices, Matrix, Vector
from arm_control.maths.spatial import REST, at_point, plus, spatial, times
from arm_control.maths.vec3 import Vec, add, cross, dot, norm, scale, sub, vec
from arm_control.model.dynamics import Terms

KNOWN, ROOM, MARGIN = range(3)
"""These are the rows of ``PairMemory.pairs``, in m: a lower bound on the pair's distance; the
margin that it has been seen to keep, or NaN; and the margin that it should keep."""
_CLOSING = 1 / 4  # of the braking rate: the approach is then critically damped
_GIVING_WAY = 0.25  # m/s: ISO 10218's reduced speed, for moving beside people
_WARY = 1.2  # on speeds and travel, for what a linear prediction misses
_SLACK = 2 * TOUCHING  # m by which a pair that is found within its margin may come closer


class PairMemory(NamedTuple):
    """This holds what the distance limit remembers from step to step, and its scratch arrays."""

    pairs: Matrix  # The rows are KNOWN, ROOM and MARGIN, and each pair has a column.
    last_q: Vector
    held: Indices  # The pair that each row of the constraints is for.
    urgency: Vector  # The deceleration that each of those rows needs, m/s².
    speeds: Matrices  # From `_speeds`: for the last step's motion, and for the intended velocity.
    twists: Matrix


def new_pair_memory(space: Space, n: int, rows: int) -> PairMemory:
    """Return an empty memory, for ``n`` joints and so many ``rows`` of constraints."""
    return PairMemory(
        pairs=np.full((3, len(space.pairs)), np.nan),
        last_q=np.full(n, np.nan),
        held=np.zeros(rows, np.int64),
        urgency=np.empty(rows),
        speeds=np.empty((2, len(space.levers), len(space.bodies))),
        twists=np.empty((len(space.bodies), 6)),
    )


class Braking(NamedTuple):
    """This says how the arm can brake, and in which direction it may press on something."""

    rate: float  # how quickly an excess of speed is removed, 1/s
    deceleration: float  # m/s²
    pressing: Vec  # a unit vector in root axes, or zeros
    own_pairs: int  # how many pairs, the first, are of the arm with itself


@inline
def allowed_speed(gap: float, braking: Braking) -> float:
    """Return the highest closing speed at a gap, m/s. Within the margin it is negative."""
    speed = _CLOSING * braking.rate * gap
    if gap > 0.0:
        return min(speed, math.sqrt(2.0 * braking.deceleration * gap))
    return max(speed, -_GIVING_WAY)


@inline
def needed_gap(speed: float, braking: Braking) -> float:
    """Return the least gap, m, at which a closing speed is `allowed_speed`."""
    return max(speed / (_CLOSING * braking.rate), speed * speed / (2.0 * braking.deceleration))


@routine
def _speeds(space: Space, frames: Records, dq: Array, twists: Array, speeds: Array) -> None:
    """Fill in the speed of each solid's fastest point, relative to the world and inner bodies."""
    body_twists(space.bodies, frames, dq, twists)
    for k in range(len(speeds)):
        solid = space.solids[k]
        for seer in range(solid.body + 1):
            twist = plus(spatial(twists[solid.body + 1]), times(-1.0, spatial(twists[seer])))
            of_centre = norm(at_point(twist, vec(solid.centre)))
            speeds[k, seer] = of_centre + norm(twist[0]) * solid.bound


@routine
def pair_drift(terms: Terms, a: Records, b: Records, dq: Array, gap: Gap) -> float:
    """Return how fast a pair's opening speed changes when no joint accelerates, m/s²."""
    frames = terms.frames
    point = gap[2]
    change = REST
    for i in range(b.body + 1, a.body + 1):
        change = plus(change, times(dq[terms.bodies[i].driver], spatial(frames[i].axis_rate)))
    own = spatial(frames[a.body].velocity)
    other = spatial(frames[b.body].velocity) if b.body >= 0 else REST
    turning = sub(cross(own[0], at_point(own, point)), cross(other[0], at_point(other, point)))
    return dot(gap[1], add(at_point(change, point), turning))


@inline
def _measure_pair(space: Space, memory: PairMemory, braking: Braking, k: int, enough: float) -> Gap:
    """Measure a pair. One that is found within its margin may move out, but no further in."""
    pairs = memory.pairs
    a = space.solids[space.pairs[k, 0]]
    b = space.solids[space.pairs[k, 1]]
    gap = signed_gap(space, a, b, enough)
    pairs[KNOWN, k] = gap[0]
    tool_and_obstacle = k >= braking.own_pairs and a.body == len(space.bodies) - 2
    if tool_and_obstacle and dot(gap[1], braking.pressing) < -0.5:
        pairs[ROOM, k] = math.nan
    elif not pairs[ROOM, k] > gap[0] - _SLACK:
        pairs[ROOM, k] = gap[0] - _SLACK
    return gap


@inline
def index_of_least(values: Array) -> int:
    """Return the index of the least value."""
    index = 0
    for k in range(len(values)):
        if values[k] < values[index]:
            index = k
    return index


@step_kernel
def keep_clear(
    terms: Terms,
    space: Space,
    memory: PairMemory,
    braking: Braking,
    motion: tuple[Vector, Vector, Vector, float],
    out: tuple[Matrix, Vector, Vector],
) -> None:
    """Fill in a constraint for each of the most urgent pairs of solids.

    Args:
        terms: The dynamics at the present state.
        space: The arm among its obstacles.
        memory: What is remembered of the pairs, which is updated.
        braking: How the arm can brake.
        motion: The joint positions, the velocities, and the velocities that the law tends to, each
            of shape (n,). Last is the factor on the intended speed with which to look ahead.
        out: The ``rows``, ``most`` and ``drift`` of the `Constraints` to fill in.
    """
    q, dq, intended, foresight = motion
    rows, most, drifts = out
    pairs, _, _, urgency, speeds, twists = memory
    for i in range(len(q)):
        memory.last_q[i] = q[i] - memory.last_q[i]
    # After a long move, a linear prediction says nothing of how far the solids have come.
    leapt = not math.sqrt(inner(memory.last_q, memory.last_q)) < (_WARY - 1) / 2
    place_solids(space, terms.frames)
    _speeds(space, terms.frames, memory.last_q, twists, speeds[0])
    for i in range(len(q)):  # Until it is set below, last_q is free to serve as scratch.
        memory.last_q[i] = foresight * intended[i]
    _speeds(space, terms.frames, memory.last_q, twists, speeds[1])
    copy(memory.last_q, q)
    for slot in range(len(most)):
        most[slot] = math.inf
    count = 0
    for k in range(pairs.shape[1]):
        first = space.pairs[k, 0]
        a = space.solids[first]
        b = space.solids[space.pairs[k, 1]]
        moved = speeds[0, first, b.body + 1]
        speed = speeds[1, first, b.body + 1]
        horizon = needed_gap(_WARY * speed, braking) + (pairs[MARGIN, k] + _SLACK)
        pairs[KNOWN, k] = -math.inf if leapt else pairs[KNOWN, k] - _WARY * moved
        if not pairs[KNOWN, k] > horizon:
            pairs[KNOWN, k] = rough_distance(a, b)
        if pairs[KNOWN, k] > horizon or not horizon < 1e6:
            pairs[ROOM, k] = math.inf
            continue
        gap = _measure_pair(space, memory, braking, k, _WARY * horizon)
        if not gap[0] < horizon or math.isnan(pairs[ROOM, k]):
            continue
        opening = dot(gap[1], at_point(relative_twist(twists, a, b), gap[2]))
        allowed = allowed_speed(gap[0] - min(pairs[ROOM, k], pairs[MARGIN, k]), braking)
        drift = -pair_drift(terms, a, b, dq, gap)
        need = drift - braking.rate * (opening + allowed)
        slot = count if count < len(most) else index_of_least(urgency)
        if count < len(most) or need > urgency[slot]:
            closing = gap[2], scale(-1.0, gap[1])
            direction_row(space.bodies, terms.frames, b.body, a.body, closing, rows[slot])
            most[slot] = allowed
            drifts[slot] = drift
            urgency[slot] = need
            memory.held[slot] = k
            count = min(count + 1, len(most))
