"""These kernels join two states by a quick motion within limits of speed, acceleration and jerk.

Each joint ramps to a cruising velocity as fast as it can, cruises, and ramps to its last state.
Nearly all of Ruckig's motions have that form too. A route tries hundreds of them, which takes
microseconds each here, and over a hundred times as long by way of Python.
"""

import math
from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, routine
from arm_control.maths.signatures import Matrices, Vector
from arm_control.maths.vec3 import Vec

SPEED, ACCELERATION, JERK, CRUISE = range(4)
"""These are the rows of ``rates``: each joint's limits, and its cruising velocity as scratch."""
SHORTEST = 1e-4
"""Knots are at least this far apart, in s, so that rounding does not swamp the jerk."""
# A joint's jerk changes at this many times: thrice in each ramp.
_SWITCHES = 6
# A motion is this near to the quickest of its form, in s.
_PRECISION = 1e-5
# Two positions, in rad or m, or two times, in s, are the same if they are this near.
_ROUNDING = 1e-13
# Newton's method needs far fewer steps than this, if it converges at all.
_STEPS = 20


class Knots(NamedTuple):
    """These are a motion's states at some times. Quintics join them, as in a `Curve`."""

    times: Vector
    states: Matrices
    """The states have shape (knots, 3, n)."""


class _Ramp(NamedTuple):
    """This is one joint's quickest change of velocity, which ends with no acceleration."""

    peak: float  # the acceleration that it holds
    built: float  # the time at which it has that acceleration
    held: float  # the time at which it lets go of it
    duration: float


def room_for_bridge(n: int) -> Knots:
    """Return enough knots for any motion that `bridge` gives an arm of ``n`` joints."""
    count = _SWITCHES * n + 3
    return Knots(np.empty(count), np.empty((count, 3, n)))


@inline
def advanced(x: Vec, jerk: float, t: float) -> Vec:
    """Return a joint's position, velocity and acceleration after a time ``t`` at a steady jerk."""
    p, v, a = x
    return p + t * (v + t * (a / 2 + t * jerk / 6)), v + t * (a + t * jerk / 2), a + t * jerk


@inline
def settled_velocity(x: Vec, jerk: float) -> float:
    """Return the velocity that is left once the acceleration has been ramped to zero."""
    return x[1] + x[2] * abs(x[2]) / (2 * jerk)


@inline
def _ramp(x: Vec, velocity: float, most: float, jerk: float) -> _Ramp:
    """Return the ramp from a state to a velocity, with at ``most`` this acceleration."""
    sign = math.copysign(1.0, velocity - settled_velocity(x, jerk))
    change, a = sign * (velocity - x[1]), sign * x[2]
    peak = min(math.sqrt(max(jerk * change + a * a / 2, 0.0)), most)
    built = abs(peak - a) / jerk
    hold = (change - (a + peak) / 2 * built) / most - peak / (2 * jerk) if peak == most else 0.0
    return _Ramp(sign * peak, built, built + hold, built + hold + peak / jerk)


@inline
def _on_ramp(x: Vec, ramp: _Ramp, jerk: float, t: float) -> Vec:
    """Return the state at a time ``t`` after a ramp begins. The joint cruises after the ramp."""
    x = advanced(x, math.copysign(jerk, ramp.peak - x[2]), min(t, ramp.built))
    x = advanced(x, 0.0, max(min(t, ramp.held) - ramp.built, 0.0))
    x = advanced(x, -math.copysign(jerk, ramp.peak), max(min(t, ramp.duration) - ramp.held, 0.0))
    return x if t <= ramp.duration else advanced((x[0], x[1], 0.0), 0.0, t - ramp.duration)


@inline
def _ends_of(ends: Array, j: int) -> tuple[Vec, Vec]:
    """Return a joint's first state, and its last with time run backwards."""
    first = ends[0, 0, j], ends[0, 1, j], ends[0, 2, j]
    return first, (ends[1, 0, j], -ends[1, 1, j], ends[1, 2, j])


@routine
def _cruise(ends: Array, rates: Array, j: int, duration: float) -> float:
    """Return the cruising velocity with which a joint takes ``duration``, or NaN if it has none.

    Beyond the velocities that the two ends settle to, the distance is concave in the cruising
    velocity. So Newton's method never overshoots there, and may give up at the first limit.
    """
    first, last = _ends_of(ends, j)
    most, jerk = rates[ACCELERATION, j], rates[JERK, j]
    early, late = settled_velocity(first, jerk), -settled_velocity(last, jerk)
    fastest = max(rates[SPEED, j], abs(early), abs(late)) + _ROUNDING
    mean = (last[0] - first[0]) / duration
    velocity = early if abs(mean - early) < abs(mean - late) else late
    for _ in range(_STEPS):
        up, down = _ramp(first, velocity, most, jerk), _ramp(last, -velocity, most, jerk)
        cruising = duration - up.duration - down.duration
        if cruising < 0.0 or abs(velocity) > fastest:
            break
        reached = _on_ramp(first, up, jerk, up.duration)[0] + velocity * cruising
        short = _on_ramp(last, down, jerk, down.duration)[0] - reached
        if abs(short) < _ROUNDING * (1.0 + abs(reached)) / 10:
            return velocity
        velocity += short / (cruising + (abs(up.peak) + abs(down.peak)) / (2 * jerk))
    return math.nan


@routine
def _fits(ends: Array, rates: Array, duration: float) -> bool:
    """Fill in the cruising velocities, and return whether every joint can take ``duration``."""
    for j in range(rates.shape[1]):
        rates[CRUISE, j] = _cruise(ends, rates, j, duration)
        if math.isnan(rates[CRUISE, j]):
            return False
    return True


@routine
def _lay_knots(ends: Array, rates: Array, duration: float, knots: Knots) -> int:
    """Put a knot wherever a jerk changes, or just after if there is one near. Return the count."""
    t = 0.0
    for k in range(len(knots.times)):
        knots.times[k] = t
        following = duration
        for j in range(rates.shape[1]):
            first, last = _ends_of(ends, j)
            most, jerk, velocity = rates[ACCELERATION, j], rates[JERK, j], rates[CRUISE, j]
            up, down = _ramp(first, velocity, most, jerk), _ramp(last, -velocity, most, jerk)
            if t < duration - down.duration:
                p, v, a = _on_ramp(first, up, jerk, t)
            else:
                p, v, a = _on_ramp(last, down, jerk, duration - t)
                v = -v
            knots.states[k, 0, j], knots.states[k, 1, j], knots.states[k, 2, j] = p, v, a
            late = duration - down.duration, duration - down.held, duration - down.built
            for switch in (up.built, up.held, up.duration, *late):
                if switch > t + 1000 * _ROUNDING:
                    following = min(following, switch)
        if t == duration:
            return k + 1
        if following == duration or duration - t < 2.001 * SHORTEST:
            t = duration
        else:
            t = min(max(following, t + SHORTEST), duration - SHORTEST)
    return 0


@routine
def bridge(ends: Array, rates: Array, longest: float, knots: Knots) -> int:
    """Fill in a motion between two states that begins at time zero, and ignores position limits.

    Args:
        ends: The first and the last state, shape (2, 3, n).
        rates: The rows SPEED, ACCELERATION, JERK and CRUISE, shape (4, n).
        longest: The motion may take at most this time, in s.
        knots: They are filled in, and come from `room_for_bridge`.

    Returns:
        How many knots the motion has, or zero if none was found.
    """
    if longest < SHORTEST or not _fits(ends, rates, longest):
        return 0
    too_short = SHORTEST
    while longest - too_short > _PRECISION:
        middle = (too_short + longest) / 2
        if _fits(ends, rates, middle):
            longest = middle
        else:
            too_short = middle
    _fits(ends, rates, longest)
    return _lay_knots(ends, rates, longest, knots)
