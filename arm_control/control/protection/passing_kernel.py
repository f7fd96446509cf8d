"""These kernels keep the arm out of the way of obstacles that are passing.

An obstacle sweeps out a tube over the next `LOOK_AHEAD` seconds. A part of the arm outside the tube
is kept out by a velocity damper. A part inside must leave it sideways before the obstacle arrives.
Failing that, it backs away as fast as the obstacle comes.
"""

import math
from typing import NamedTuple

from arm_control.control.protection.distance_kernel import (
    Braking,
    allowed_speed,
    index_of_least,
    needed_gap,
    pair_drift,
)
from arm_control.geometry.queries import Space, body_twists, direction_row, place_solids
from arm_control.geometry.solids.distance import Gap, rough_distance, signed_gap, support
from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, routine, step_kernel
from arm_control.maths.linear import copy, inner
from arm_control.maths.signatures import IndexRows, Indices, Matrix, Vector
from arm_control.maths.spatial import at_point, spatial
from arm_control.maths.vec3 import (
    IDENTITY,
    ZERO,
    Vec,
    add,
    cross,
    dot,
    norm,
    put_vec,
    scale,
    sub,
    vec,
)
from arm_control.model.dynamics import Terms

LOOK_AHEAD = 1.5
"""An arm steps aside gently in this time, in s, and a velocity seldom holds for much longer."""
_SIDES = 12  # directions across an obstacle's way, the best of which is within 4% of any other
_HALVINGS = 12  # of the look-ahead, which find the nearest pass to a third of a millisecond
_SETTLED = 2e-4  # m by which the gap of the nearest pass may be too high
_HASTE = 1.5  # on the speed that would leave the tube just in time
_BLOCKED = 8.0  # on the time that a side takes, if another obstacle is there
_WIDEST = 4.0  # margins that the headway may add across the way, where a late sighting errs little
_SWEEPS = 50  # of the rows, after which a conflict between them has shown


class Caution(NamedTuple):
    """This says how far the arm keeps from what passes, and how fast it gets away."""

    margin: float  # m
    headway: float  # s: the margin grows by the obstacle's travel in this time
    speed: float  # the most to ask of any point of the arm, m/s
    acceleration: float  # the most to ask of any point of the arm, m/s²


class Passing(NamedTuple):
    """This holds the obstacles that are passing, and the workspace for giving way to them."""

    pairs: IndexRows  # rows of a pair and its obstacle, which are sorted by obstacle
    velocities: Matrix  # for each obstacle
    owners: Indices  # the obstacle of each solid
    joint_speeds: Vector  # the speed that each joint can be counted on for
    held: Indices  # the pair that each row of the constraints is for
    urgency: Vector  # how far the intended velocity breaks each of those rows, m/s
    shifts: Vector  # how far each of the arm's solids must go to one side, m
    row: Vector
    twists: Matrix


@routine
def _nearest_pass(space: Space, a: Records, b: Records, velocity: Vec) -> tuple[Gap, float]:
    """Return the least gap as ``b`` goes on, or any overlap, and its time. It is convex in time."""
    start = vec(b.centre)
    early, late = 0.0, LOOK_AHEAD
    when = dot(sub(vec(a.centre), start), velocity) / (dot(velocity, velocity) + 1e-300)
    when = min(max(when, early), late)
    gap = 0.0, ZERO, ZERO
    for halving in range(_HALVINGS):
        when = (early + late) / 2 if halving else when
        put_vec(b.centre, add(start, scale(when, velocity)))
        gap = signed_gap(space, a, b, math.inf)
        closing = dot(gap[1], velocity)
        early, late = (when, late) if closing > 0.0 else (early, when)
        if gap[0] <= 0.0 or abs(closing) * (late - early) < _SETTLED:
            break
    put_vec(b.centre, start)
    return gap, when


@routine
def _overlap(space: Space, a: Records, b: Records, direction: Vec) -> tuple[float, Vec]:
    """Return how far ``a`` must go along a unit vector to be past ``b``, and its hindmost point."""
    point = support(space, a, scale(-1.0, direction))
    ahead = dot(direction, sub(support(space, b, direction), point))
    return ahead + a.radius + b.radius, sub(point, scale(a.radius, direction))


@routine
def _is_blocked(space: Space, passing: Passing, obstacle: int, side: Vec) -> bool:
    """Return whether the ``shifts`` to one side take a solid into another obstacle."""
    for k in range(len(space.pairs)):
        shift = passing.shifts[space.pairs[k, 0]]
        a = space.solids[space.pairs[k, 0]]
        b = space.solids[space.pairs[k, 1]]
        if shift > 0.0 and b.body < 0 and passing.owners[space.pairs[k, 1]] != obstacle:
            start = vec(a.centre)
            put_vec(a.centre, add(start, scale(shift, side)))
            hits = rough_distance(a, b) < 0.0 and signed_gap(space, a, b, 1e-6)[0] < 0.0
            put_vec(a.centre, start)
            if hits:
                return True
    return False


@routine
def _best_side(
    space: Space, frames: Records, passing: Passing, obstacle: int, clearance: float, speed: float
) -> Vec:
    """Return the direction in which the arm leaves an obstacle's tube soonest, or zeros for none.

    Every solid that would have to cross the tube counts, since the links hang together. A side only
    gets better as the arm goes there, so the choice needs no memory.
    """
    velocity = vec(passing.velocities[obstacle])
    way = scale(1.0 / norm(velocity), velocity)
    first = cross(way, IDENTITY[2] if abs(way[2]) < 0.9 else IDENTITY[0])
    first = scale(1.0 / norm(first), first)
    best, soonest = ZERO, LOOK_AHEAD
    for turn in range(_SIDES):
        angle = math.tau * turn / _SIDES
        side = add(scale(math.cos(angle), first), scale(math.sin(angle), cross(way, first)))
        across = cross(way, side)
        time = 0.0
        passing.shifts.fill(0.0)
        for m in range(len(passing.pairs)):
            if passing.pairs[m, 1] != obstacle or time >= soonest:
                continue
            index = space.pairs[passing.pairs[m, 0], 0]
            a = space.solids[index]
            b = space.solids[space.pairs[passing.pairs[m, 0], 1]]
            shift, point = _overlap(space, a, b, side)
            if (
                shift > -clearance
                and _overlap(space, a, b, across)[0] > 0.0
                and _overlap(space, a, b, scale(-1.0, across))[0] > 0.0
                and _overlap(space, a, b, scale(-1.0, way))[0] > 0.0
                and _overlap(space, a, b, way)[0] > -2 * LOOK_AHEAD * norm(velocity)
            ):
                direction_row(space.bodies, frames, -1, a.body, (point, side), passing.row)
                fastest = 1e-9
                for j in range(len(passing.row)):
                    fastest += abs(passing.row[j]) * passing.joint_speeds[j]
                # A solid that only loses some of its clearance need not be able to move.
                needed = shift + clearance if shift > 0.0 else 0.0
                passing.shifts[index] = max(passing.shifts[index], needed)
                time = max(time, needed / fastest + needed / speed)
        if time < soonest and _is_blocked(space, passing, obstacle, side):
            time *= _BLOCKED
        if time < soonest:
            best, soonest = side, time
    return best


@inline
def _across(gap: Gap, a: Records, way: Vec) -> Gap:
    """Return a gap to a tube as if it were abreast of the solid's centre.

    The nearest point of a flat face leaps from corner to corner, and would rock the wrist.
    """
    return gap[0], gap[1], add(gap[2], scale(dot(way, sub(vec(a.centre), gap[2])), way))


@inline
def _tube_speed(room: float, clearance: float, time: float, braking: Braking) -> float:
    """Return the highest speed towards a tube, m/s, given the room left and the time to arrival.

    Close by, the arm goes in as slowly as it goes out, so that a noisy tube does not shake it.
    """
    gentle = _HASTE * room / time
    if room <= 0.0:
        return gentle
    brisk = allowed_speed(room, braking)
    return min(brisk, max(gentle, brisk * room / (2 * clearance)))


@routine
def _offer(
    terms: Terms,
    passing: Passing,
    pair: tuple[int, Records, Records],
    gap: Gap,
    bounds: tuple[float, float],
    motion: tuple[Array, Array],
    out: tuple[Array, Array, Array],
) -> None:
    """Give a pair a row, if it is among the most urgent.

    ``bounds`` are the closing speed to allow, and the most by which to ask the present one to fall.
    """
    k, a, b = pair
    dq, intended = motion
    rows, most, drifts = out
    row = passing.row
    direction_row(terms.bodies, terms.frames, -1, a.body, (gap[2], scale(-1.0, gap[1])), row)
    urgency = inner(row, intended) - bounds[0]
    slot = index_of_least(passing.urgency)
    if urgency > passing.urgency[slot]:
        copy(rows[slot], row)
        most[slot] = max(bounds[0], min(inner(row, dq) - bounds[1], 0.0))
        drifts[slot] = -pair_drift(terms, a, b, dq, gap)
        passing.urgency[slot] = urgency
        passing.held[slot] = k


@step_kernel
def give_way(
    terms: Terms,
    space: Space,
    passing: Passing,
    braking: Braking,
    caution: Caution,
    motion: tuple[Vector, Vector],
    out: tuple[Matrix, Vector, Vector],
) -> None:
    """Fill in a constraint for each of the most urgent pairs with an obstacle that is passing.

    Args:
        terms: The dynamics at the present state.
        space: The arm among its obstacles, as they are now.
        passing: The obstacles that are passing.
        braking: How the arm can brake.
        caution: How it is to give way.
        motion: The joint velocities, and those that the law tends to, each of shape (n,).
        out: The ``rows``, ``most`` and ``drift`` of the `Constraints` to fill in.
    """
    place_solids(space, terms.frames)
    body_twists(space.bodies, terms.frames, motion[1], passing.twists)
    out[1].fill(math.inf)
    passing.urgency.fill(-math.inf)
    ramp = caution.acceleration / braking.rate
    side, side_for = ZERO, -1
    for m in range(len(passing.pairs)):
        k, obstacle = passing.pairs[m, 0], passing.pairs[m, 1]
        a = space.solids[space.pairs[k, 0]]
        b = space.solids[space.pairs[k, 1]]
        velocity = vec(passing.velocities[obstacle])
        speed = norm(velocity)
        clearance = caution.margin + min(caution.headway * speed, _WIDEST * caution.margin)
        twist = spatial(passing.twists[a.body + 1])
        own_speed = norm(at_point(twist, vec(a.centre))) + norm(twist[0]) * a.bound
        horizon = clearance + needed_gap(own_speed, braking)
        if not rough_distance(a, b) - LOOK_AHEAD * speed < horizon:
            continue
        later, when = _nearest_pass(space, a, b, velocity)
        if later[0] > horizon:
            continue
        now = signed_gap(space, a, b, math.inf)
        threat = min(max(2.0 - 2.0 * later[0] / caution.margin, 0.0), 1.0)
        approach = threat * max(dot(now[1], velocity), 0.0)
        room = now[0] - caution.margin - caution.headway * approach
        most = max(allowed_speed(room, braking) - approach, -caution.speed)
        # The clearance is kept behind the obstacle too, or the arm would leap in as the tube ends.
        most = min(most, allowed_speed(max(now[0] - clearance, 0.0), braking))
        _offer(terms, passing, (k, a, b), now, (most, ramp), motion, out)
        if when == 0.0 or speed == 0.0:
            continue
        if later[0] <= 0.0:
            if side_for != obstacle:
                side = _best_side(space, terms.frames, passing, obstacle, clearance, caution.speed)
                side_for = obstacle
            if norm(side) == 0.0:
                continue
            later = -_overlap(space, a, b, side)[0], side, vec(a.centre)
        elif when > LOOK_AHEAD - caution.headway:
            continue  # The arm is only just beyond the end of the tube.
        else:
            later = _across(later, a, scale(1.0 / speed, velocity))
        time = max(now[0] / speed - caution.headway, caution.headway)
        most = _tube_speed(later[0] - clearance, clearance, time, braking)
        _offer(terms, passing, (k, a, b), later, (max(most, -caution.speed), ramp), motion, out)


@step_kernel
def yield_to_others(
    rows: Matrix, most: Vector, first: int, speeds: Vector, softness: float, work: Matrix
) -> None:
    """Ease the rows from ``first`` on until some velocity meets them and all the others.

    So an arm that is cornered is not driven through a joint's limit or into a table. The velocity
    is the slowest that nearly meets those rows, by Hildreth's method.

    Args:
        rows: The ``rows`` of all the `Constraints`.
        most: Their ``most``, which is changed.
        first: The first of the rows that may be eased.
        speeds: The speed of each joint that counts as one, shape (n,).
        softness: The amount by which missing a row counts as much, m/s.
        work: An array of shape (2, rows), where there are at least n rows.
    """
    work.fill(0.0)
    velocity, forces = work[0, : len(speeds)], work[1]
    for _ in range(_SWEEPS):
        largest = 0.0
        for k in range(len(most) - 1, -1, -1):  # The rows that must hold have the last word.
            if not most[k] < math.inf:
                continue
            give = softness**2 if k >= first else 1e-12
            excess = inner(rows[k], velocity) - most[k] - give * forces[k]
            if excess <= 0.0 and forces[k] == 0.0:
                continue
            for j in range(len(speeds)):
                give += (rows[k, j] * speeds[j]) ** 2
            change = max(excess / give, -forces[k])
            forces[k] += change
            largest = max(largest, abs(change) * give)
            for j in range(len(speeds)):
                velocity[j] -= change * rows[k, j] * speeds[j] ** 2
        if largest < softness / 100:
            break
    for k in range(first, len(most)):
        most[k] = max(most[k], inner(rows[k], velocity))
