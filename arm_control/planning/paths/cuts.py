"""These kernels propose shortcuts of a timed motion, and cut a motion into chords to be proved."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.geometry.queries import Space
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, routine, typed_kernel
from arm_control.maths.signatures import Matrices, Matrix, Vector
from arm_control.maths.vec3 import ZERO, Vec, add, apply, norm, sub, vec
from arm_control.model.kinematics import Bodies, Frames, place, pose_of
from arm_control.planning.paths.ranges import tips_of
from arm_control.planning.timing.bridges import (
    CRUISE,
    SHORTEST,
    SPEED,
    Knots,
    bridge,
    room_for_bridge,
)
from arm_control.planning.timing.limits import Limits

# A chord lasts at least this time, in s, which bounds the work of a proof.
_FINEST = 1e-3
# A tip's speed is its mean over this time, in s.
_TIP_STEP = 0.025
# A motion whose tip is too fast is slowed at most this many times, each to this share of the limit.
_SLOWINGS = 4
_SLOWED_TO = 0.99
# A joint may seem to pass a position limit by this much, in rad or m, since goals may be on one.
_ROUNDING = 1e-13


class Cutter(NamedTuple):
    """This holds an arm and its limits, and a workspace for shortcuts."""

    bodies: Bodies
    frames: Frames
    tips: Bodies
    ranges: Matrix  # the lowest and the highest positions
    speeds: Vector
    tip_speed: float
    rates: Matrix  # as `bridge` takes them
    ends: Matrices  # the states between which a shortcut leads
    q: Vector
    way: Knots  # the latest shortcut, which begins at time zero


def new_cutter(world: World, limits: Limits) -> Cutter:
    """Return a `Cutter` for a world's arm, which shares the world's workspace."""
    n = world.robot.n
    rates = np.array([limits.speed, limits.acceleration, limits.jerk, np.zeros(n)])
    return Cutter(
        world.space.bodies,
        world.space.frames,
        tips_of(world.shapes),
        np.array([limits.lower, limits.upper]),
        rates[SPEED].copy(),
        limits.tip_speed,
        rates,
        np.empty((2, 3, n)),
        np.empty(n),
        room_for_bridge(n),
    )


@inline
def _interval(times: Array, t: float) -> int:
    """Return the index of the last knot that is not after a time, or else of the last but one."""
    low, high = 0, len(times) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if times[middle] <= t else (low, middle)
    return low


@routine
def _state(knots: Knots, k: int, j: int, t: float) -> Vec:
    """Return a joint's state at a time, on the quintic that follows knot ``k``."""
    states = knots.states
    h, s = knots.times[k + 1] - knots.times[k], t - knots.times[k]
    if s >= h:
        return states[k + 1, 0, j], states[k + 1, 1, j], states[k + 1, 2, j]
    p, v, a = states[k, 0, j], states[k, 1, j], states[k, 2, j]
    p_left = (states[k + 1, 0, j] - p - h * (v + h * a / 2)) / (h * h)
    v_left = (states[k + 1, 1, j] - v - h * a) / h
    a_left = states[k + 1, 2, j] - a
    u = s / h
    third = u * (10 * p_left - 4 * v_left + a_left / 2)
    fourth = u * u * (7 * v_left - 15 * p_left - a_left)
    fifth = u * u * u * (6 * p_left - 3 * v_left + a_left / 2)
    return (
        p + s * (v + s * (a / 2 + third + fourth + fifth)),
        v + s * (a + 3 * third + 4 * fourth + 5 * fifth),
        a + 6 * third + 12 * fourth + 20 * fifth,
    )


@routine
def _positions(knots: Knots, t: float, q: Array) -> None:
    """Fill in the joint positions at a time."""
    k = _interval(knots.times, t)
    for j in range(len(q)):
        q[j] = _state(knots, k, j, t)[0]


@routine
def _take_state(knots: Knots, t: float, state: Array) -> float:
    """Fill in the state at a time, or at a knot that is too near to it. Return the time taken."""
    k = _interval(knots.times, t)
    before, after = knots.times[k], knots.times[k + 1]
    t = after if after - t < 1.01 * SHORTEST else before if t - before < 1.01 * SHORTEST else t
    for j in range(state.shape[1]):
        state[0, j], state[1, j], state[2, j] = _state(knots, k, j, t)
    return t


@inline
def _keeps_to_ranges(cutter: Cutter, way: Knots) -> bool:
    """Return whether no joint passes a position limit, or farther than an end does.

    A cubic lies between its Bézier points.
    """
    states = way.states
    for j in range(states.shape[2]):
        lower = min(cutter.ranges[0, j], states[0, 0, j], states[-1, 0, j]) - _ROUNDING
        upper = max(cutter.ranges[1, j], states[0, 0, j], states[-1, 0, j]) + _ROUNDING
        for k in range(len(states) - 1):
            third = (way.times[k + 1] - way.times[k]) / 3
            early = states[k, 0, j] + third * states[k, 1, j]
            late = states[k + 1, 0, j] - third * states[k + 1, 1, j]
            if min(early, late) < lower or max(early, late) > upper:
                return False
    return True


@inline
def _fastest_tip(cutter: Cutter, way: Knots) -> float:
    """Return any tip's highest speed, in m/s."""
    steps = math.ceil(way.times[-1] / _TIP_STEP)
    h = way.times[-1] / steps
    farthest = 0.0
    for k in range(len(cutter.tips)):
        last = ZERO
        for step in range(steps + 1):
            _positions(way, step * h, cutter.q)
            place(cutter.bodies, cutter.q, cutter.frames)
            R, origin = pose_of(cutter.frames, cutter.tips[k].parent)
            point = add(origin, apply(R, vec(cutter.tips[k].offset)))
            farthest = max(farthest, norm(sub(point, last))) if step else farthest
            last = point
    return float(farthest / h)


@typed_kernel
def cut(
    cutter: Cutter, motion: Knots, begins: float, ends: float, saving: float
) -> tuple[int, float, float]:
    """Look for a way between two times of a motion that is within every limit, and quicker.

    The way is left in ``cutter.way``, and is not checked for collisions.

    Args:
        cutter: The arm and its limits.
        motion: The motion.
        begins: The time at which to leave it, in s.
        ends: The time at which to join it again, in s.
        saving: The least time to save, in s.

    Returns:
        How many knots the way has, or zero if there is none; and the two times as they were taken.
    """
    begins = _take_state(motion, begins, cutter.ends[0])
    ends = _take_state(motion, ends, cutter.ends[1])
    rates, speeds = cutter.rates, cutter.speeds
    share = 1.0
    for _ in range(_SLOWINGS + 1):
        for j in range(len(speeds)):
            rates[SPEED, j] = share * speeds[j]
        count = bridge(cutter.ends, rates, ends - begins - saving, cutter.way)
        way = Knots(cutter.way.times[:count], cutter.way.states[:count])
        if not count or not _keeps_to_ranges(cutter, way):
            break
        tip = _fastest_tip(cutter, way) if cutter.tip_speed < math.inf else 0.0
        if tip <= cutter.tip_speed:
            return count, begins, ends
        used = 0.0
        for j in range(len(speeds)):
            used = max(used, abs(rates[CRUISE, j]) / speeds[j])
        share = min(used, share) * _SLOWED_TO * cutter.tip_speed / tip
    return 0, begins, ends


@typed_kernel
def weigh_joints(space: Space, allowed: Vector, weights: Vector) -> None:
    """Find for each joint the greatest share of a pair's ``allowed`` distance that it uses up.

    The ``weights`` are per rad or m. A joint that carries both solids of a pair does not count.
    """
    levers = space.levers
    for i in range(levers.shape[1]):
        most = 0.0
        for k in range(len(allowed)):
            a, b = space.pairs[k, 0], space.pairs[k, 1]
            first, second = levers[a, i], levers[b, i] if b < len(levers) else 0.0
            if not (first and second):
                most = max(most, (first + second) / max(allowed[k], 1e-300))
        weights[space.bodies[i].driver] += most * abs(space.bodies[i].ratio)


@typed_kernel
def lay_chords(motion: Knots, weights: Vector, since: float, q: Matrix) -> tuple[int, float]:
    """Fill in corners of chords from which a motion strays by a weighted distance of at most one.

    A chord of duration h is within h²/8 of the acceleration from its curve, so a cruise needs one.

    Returns:
        How many rows of ``q`` were filled in, from the time ``since`` on, and the last one's time.
        There are no rows if the motion bends too sharply to be proved.
    """
    times, states = motion
    t = since
    for row in range(len(q)):
        _positions(motion, t, q[row])
        if t >= times[-1] or row == len(q) - 1:
            return row + 1, t
        bend, until = 1e-300, t
        for k in range(_interval(times, t), len(times)):
            here = 0.0
            for j in range(len(weights)):
                here += weights[j] * abs(states[k, 2, j])
            bend = max(bend, here)
            reach = t + math.sqrt(8 / bend)
            if reach < t + _FINEST:
                return 0, t
            until = max(until, min(reach, times[k]))
            if reach < times[k]:
                break
        t = until
    return 0, t
