"""The kernel that keeps each pair of solids from closing faster than the arm can brake."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.control.estimation.sensing import Senses
from arm_control.control.protection.limits import acceleration_bounds, add_load, saturate
from arm_control.geometry.queries import Space, carry, direction_row, relative, spin
from arm_control.geometry.solids.distance import Gap, rough_distance, signed_gap
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import Packed, inline, routine, step_kernel
from arm_control.maths.linear import inner, relax_rows
from arm_control.maths.spatial import REST, at_point, plus, spatial, times
from arm_control.maths.vec3 import Vec, add, cross, dot, norm, sub, vec
from arm_control.model.dynamics import Terms, accelerate

KNOWN, ROOM, MARGIN = range(3)
"""The rows of ``Watch.pairs``: a distance that the pair is not within; the margin that it has been
seen to keep, or NaN; and the margin that it should keep."""
_ROWS = 16  # the most pairs that are held back at once
_CLOSING = 0.25  # of the braking rate: the fastest approach that does not overshoot
_GIVING_WAY = 0.25  # m/s
_SLACK = 2e-4  # m by which a pair that is found within its margin may come closer


class Watch(NamedTuple):
    """What is remembered from step to step."""

    pairs: Array
    last_q: Array


class Braking(NamedTuple):
    """How quickly an excess of speed is removed, 1/s; how hard the arm can brake; and any press."""

    rate: float
    deceleration: float
    pressing: Vec


@inline
def _allowed(gap: float, braking: Braking) -> float:
    """The highest closing speed. Within the margin it is negative."""
    speed = _CLOSING * braking.rate * gap
    if gap > 0.0:
        return min(speed, math.sqrt(2.0 * braking.deceleration * gap))
    return max(speed, -_GIVING_WAY)


@inline
def _needed(speed: float, braking: Braking) -> float:
    """The least gap at which a closing speed is `_allowed`."""
    return max(speed / (_CLOSING * braking.rate), speed * speed / (2.0 * braking.deceleration))


@routine
def _speeds(space: Space, frames: Records, dq: Array, twists: Array, speeds: Array) -> None:
    """The speed of the fastest point of each solid, as the world and each body before it see it."""
    spin(space.bodies, frames, dq, twists)
    for k in range(len(speeds)):
        solid = space.solids[k]
        for seer in range(solid.body + 1):
            twist = plus(spatial(twists[solid.body + 1]), times(-1.0, spatial(twists[seer])))
            of_centre = norm(at_point(twist, vec(solid.centre)))
            speeds[k, seer] = of_centre + norm(twist[0]) * solid.bound


@routine
def _drift(terms: Terms, a: Records, b: Records, dq: Array, gap: Gap) -> float:
    """How fast a pair's opening speed changes when no joint accelerates."""
    frames, point, change = terms.frames, gap[2], REST
    for i in range(b.body + 1, a.body + 1):
        change = plus(change, times(dq[terms.bodies[i].driver], spatial(frames[i].axis_rate)))
    own = spatial(frames[a.body].velocity)
    other = spatial(frames[b.body].velocity) if b.body >= 0 else REST
    turning = sub(cross(own[0], at_point(own, point)), cross(other[0], at_point(other, point)))
    return dot(gap[1], add(at_point(change, point), turning))


@inline
def _look(space: Space, watch: Watch, braking: Braking, k: int, enough: float) -> Gap:
    """Measure a pair. One that is found within its margin may move out, but no further in."""
    pairs, a, b = watch.pairs, space.solids[space.pairs[k, 0]], space.solids[space.pairs[k, 1]]
    gap = signed_gap(space, a, b, enough)
    pairs[KNOWN, k] = gap[0]
    tool_and_obstacle = b.body < 0 and a.body == len(space.bodies) - 2
    if tool_and_obstacle and dot(gap[1], braking.pressing) < -0.5:
        pairs[ROOM, k] = math.nan
    elif not pairs[ROOM, k] > gap[0] - _SLACK:
        pairs[ROOM, k] = gap[0] - _SLACK
    return gap


@step_kernel
def keep_clear(
    packed: Packed,
    world: Packed,
    state: Packed,
    step: Packed,
    q: Array,
    dq: Array,
    load: Array,
    u: Array,
) -> int:
    """Change ``u`` as little as will keep every pair apart. Return one that is held back, or -1.

    ``step`` is the `Senses` and the `Braking`.
    """
    terms, space, watch, n = Terms(*packed), Space(*world), Watch(*state), len(u)
    joints, braking, pairs = Senses(*step[0]).joints, Braking(*step[1]), watch.pairs
    scratch, rows = np.empty((8 + n, n)), np.zeros((2, _ROWS + 2 * n, n + 2))
    ddq, total, motion, bounds, L = scratch[2], scratch[3], scratch[4], scratch[5:7], scratch[8:]
    speeds = np.empty((2, len(space.levers), len(space.bodies)))
    twists = np.empty((len(space.bodies), 6))
    for i in range(n):
        total[i], motion[i], watch.last_q[i] = u[i], q[i] - watch.last_q[i], q[i]
    add_load(terms, load, scratch, total)
    saturate(terms.bodies, scratch[0], total)
    accelerate(terms.M, scratch[1], total, L, ddq)
    leapt = not inner(motion, motion) < 0.01
    carry(space, terms.frames)
    _speeds(space, terms.frames, motion, twists, speeds[0])
    for i in range(n):
        motion[i] = dq[i] + (ddq[i] / braking.rate if math.isfinite(ddq[i]) else 0.0)
    _speeds(space, terms.frames, motion, twists, speeds[1])

    count, held, worst = 0, -1, 0.0
    for k in range(pairs.shape[1]):
        first = space.pairs[k, 0]
        a, b = space.solids[first], space.solids[space.pairs[k, 1]]
        moved, speed = speeds[0, first, b.body + 1], speeds[1, first, b.body + 1]
        horizon = _needed(1.1 * speed, braking) + (pairs[MARGIN, k] + _SLACK)
        pairs[KNOWN, k] = -math.inf if leapt else pairs[KNOWN, k] - 1.2 * moved
        if not pairs[KNOWN, k] > horizon:
            pairs[KNOWN, k] = rough_distance(a, b)
        if pairs[KNOWN, k] > horizon or not horizon < 1e3:
            pairs[ROOM, k] = math.inf
            continue
        gap = _look(space, watch, braking, k, 1.5 * horizon)
        if not gap[0] < horizon or math.isnan(pairs[ROOM, k]):
            continue
        opening = dot(gap[1], at_point(relative(twists, a, b), gap[2]))
        allowed = _allowed(gap[0] - min(pairs[ROOM, k], pairs[MARGIN, k]), braking)
        need = -braking.rate * (opening + allowed) - _drift(terms, a, b, dq, gap)
        slot = count if count < _ROWS else np.argmin(rows[0, :_ROWS, n])
        if count < _ROWS or need > rows[0, slot, n]:
            row = rows[0, slot]
            direction_row(space.bodies, terms.frames, b.body, a.body, (gap[2], gap[1]), row[:n])
            row[n], count = need, min(count + 1, _ROWS)
        if need > worst:
            held, worst = k, need
    if held < 0 or not math.isfinite(inner(ddq, ddq)):
        return -1

    acceleration_bounds(terms, joints, q, dq, braking.rate, bounds)
    for i in range(2 * n):
        sign = 1.0 - 2.0 * (i // n)
        rows[0, count + i, i % n] = sign
        rows[0, count + i, n] = sign * (bounds[i // n, i % n] - ddq[i % n])
    relax_rows(L, rows[0, : count + 2 * n], rows[1], motion)
    for i in range(n):
        u[i] = total[i] - load[i] + inner(terms.M[i], motion)
    return held
