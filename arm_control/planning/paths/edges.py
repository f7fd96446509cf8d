"""Continuous collision checking proves that a line in joint space keeps all solids apart.

Spheres that are grown by how far they can move clear nearly all pairs. For the rest, the true
distance at the middle of a stretch, and a bound on how far it can change, clear the whole stretch.
Only the pairs that are left are looked at again, in each half.
"""

import math
from typing import NamedTuple

import numpy as np

from arm_control.geometry.queries import Space, body_twists, place_solid, twist_between
from arm_control.geometry.solids.distance import rough_distance, separation
from arm_control.geometry.spheres.sieve import MASK, PAIR, Sieve, new_sieve, set_line
from arm_control.geometry.spheres.sifting import Batch, sift
from arm_control.geometry.spheres.trees import SphereTrees
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array, Records, as_rows
from arm_control.maths.jit import inline, routine, typed_kernel
from arm_control.maths.lanes import WIDTH, first_lane, last_lane
from arm_control.maths.merging import merged
from arm_control.maths.signatures import Matrix, Vector
from arm_control.maths.spatial import at_point
from arm_control.maths.vec3 import ZERO, Vec, cross, dot, norm, put_vec, scale, vec
from arm_control.model.kinematics import place

_STRETCHES = 4096  # that the proof of one line may take
_DEPTH = 40  # halvings of a stretch, which a double can bear
_GROWTH = 0.02  # of the arm's size: the most that spheres are grown by
_PRIME = 7919  # above any count of batches, so that its multiples visit each once
_GOLDEN = 0.382  # of a path: steps of this length leave no long gap
MOST_BATCHES = 4096
"""A line has at most this many batches, however many turns a continuous joint makes on it."""


class CollisionChecker(NamedTuple):
    """This holds an arm among obstacles, the clearances to keep, and a workspace for checks."""

    space: Space
    trees: SphereTrees
    sieve: Sieve
    size: float  # the arm's
    open: Matrix  # rows of a pair that spheres have not cleared, and from where to where
    places: Vector  # for each pair, its row there, if that row agrees
    stretches: Matrix  # a stack: middle, half length, and how many rows are open
    twists: Matrix
    q: Matrix  # a position, and the line's direction


class _Sweep(NamedTuple):
    """This bounds a solid's motion from the middle of a stretch to either end. All are in m."""

    reach: float  # the farthest that any of its points moves
    bend: float  # the farthest that any strays from its tangent
    velocity: Vec  # the motion of its centre along the tangent
    spin: Vec  # its rotation vector along the tangent, times its radius


def new_collision_checker(world: World, clearances: Array) -> CollisionChecker:
    """Return a `CollisionChecker` for a world and each pair's least distance, m, shape (pairs,)."""
    space = Space._make(world.packed)
    n = world.robot.n
    pairs = len(clearances)
    sieve = new_sieve(space, world.shapes.trees, world.shapes.first_obstacle, clearances)
    return CollisionChecker(
        space,
        world.shapes.trees,
        sieve,
        world.robot.survey.size,
        np.empty((pairs, 3)),
        np.zeros(pairs),
        np.empty((_DEPTH + 2, 3)),
        np.empty((len(space.bodies), 6)),
        np.empty((2, n)),
    )


@inline
def _fork(bodies: Records, body: int, other: int) -> int:
    """Return the last body that carries two others, which may be one of them or the base."""
    while body != other:
        if body > other:
            body = bodies[body].parent
        else:
            other = bodies[other].parent
    return body


@inline
def _sweep(proof: CollisionChecker, index: int, fork: int, half: float) -> _Sweep:
    """Bound the motion of a placed solid over a stretch, relative to the body ``fork``."""
    space = proof.space
    solid = space.solids[index]
    if solid.body == fork:
        return _Sweep(0.0, 0.0, ZERO, ZERO)
    reach = 0.0
    turning = 0.0
    i = solid.body
    while i != fork:
        moved = half * abs(proof.sieve.line[i, 1])
        reach += moved * space.levers[index, i]
        turning += 0.0 if space.bodies[i].slides else moved
        i = space.bodies[i].parent
    bend = reach * turning
    twist = twist_between(proof.twists, solid.body, fork)
    velocity = scale(half, at_point(twist, vec(solid.centre)))
    spin = scale(half * solid.bound, twist[0])
    # The speed here, and what turning can add to it, is usually a far closer bound.
    return _Sweep(min(reach, bend + norm(velocity) + norm(spin)), bend, velocity, spin)


@inline
def _along(sweep: _Sweep, normal: Vec) -> float:
    """Return a bound on how far any point of a solid moves along a unit vector, m."""
    return sweep.bend + abs(dot(normal, sweep.velocity)) + norm(cross(sweep.spin, normal))


@inline
def _check_stretch(proof: CollisionChecker, k: int, half: float) -> float:
    """Return 1 if a pair is clear for the whole stretch, -1 if it is too near, and 0 if unknown."""
    space = proof.space
    floor = proof.sieve.floors[k]
    a = space.solids[space.pairs[k, 0]]
    b = space.solids[space.pairs[k, 1]]
    place_solid(a, space.frames)
    place_solid(b, space.frames)
    rough = rough_distance(a, b) - floor
    fork = -1 if b.body < 0 else _fork(space.bodies, a.body, b.body)
    first = _sweep(proof, space.pairs[k, 0], fork, half)
    second = _sweep(proof, space.pairs[k, 1], fork, half)
    reach = first.reach + second.reach
    bend = first.bend + second.bend
    if rough >= reach:
        return 1.0
    if rough > 0.2 * floor + 1e-4 and min(reach, bend) > rough + 2.0 * a.bound:
        return 0.0  # No closer look could clear it.
    proof.sieve.work[0] += 1
    least = 1.1 * floor + 2e-5  # The excess makes the halving end.
    gap, normal, _ = separation(space, a, b, floor + reach, 0.2)
    if gap < least and gap - floor < reach:
        gap, normal, _ = separation(space, a, b, least, 0.01)
        if gap < least:
            return -1.0
    across = _along(first, normal) + _along(second, normal)
    return 1.0 if gap - floor >= min(reach, across) else 0.0


@merged
def _sift_all(proof: CollisionChecker, travel: float) -> int:
    """Fill in the open pairs, and return their count; or -1 if one is surely too near."""
    sieve = proof.sieve
    rows = proof.open
    count = 0
    batches = min(math.ceil(travel / (2 * WIDTH * _GROWTH * proof.size) + 1e-9), MOST_BATCHES)
    step = 1 / (WIDTH * batches)
    for turn in range(batches):
        batch = (batches // 2 + _PRIME * turn) % batches  # A line that is blocked shows it early.
        lanes = Batch((WIDTH * batch + 0.5) * step, step, step / 2, 1.0, 1.0, batch)
        used = sift(proof.space, proof.trees, sieve, lanes, 0 * batch)
        if used < 0:
            return -1
        for slot in range(used):
            pair = sieve.suspects[slot, PAIR]
            mask = sieve.suspects[slot, MASK]
            row = int(proof.places[pair])
            if row >= count or rows[row, 0] != pair:
                row, count, proof.places[pair] = count, count + 1, count
                put_vec(rows[row], (float(pair), 1.0, 0.0))
            rows[row, 1] = min(rows[row, 1], (WIDTH * batch + first_lane(mask)) * step)
            rows[row, 2] = max(rows[row, 2], (WIDTH * batch + last_lane(mask) + 1) * step)
    return count


@merged
def _narrow(proof: CollisionChecker, start: Array, middle: float, half: float, count: int) -> int:
    """Move to the front the rows that stay open on a stretch. Return their count, or -1."""
    space = proof.space
    rows = proof.open
    left = 0
    placed = False
    for row in range(count):
        pair, since, until = vec(rows[row])
        if until <= middle - half or since >= middle + half:
            continue
        spare = 0.0
        if since <= middle <= until:
            if not placed:
                for j in range(len(start)):
                    proof.q[0, j] = start[j] + middle * proof.q[1, j]
                place(space.bodies, proof.q[0], space.frames)
                body_twists(space.bodies, space.frames, proof.q[1], proof.twists)
                placed = True
                proof.sieve.work[0] += 1
            spare = _check_stretch(proof, int(pair), half)
        if spare < 0.0:
            return -1
        if spare == 0.0:
            put_vec(rows[row], vec(rows[left]))
            put_vec(rows[left], (pair, since, until))
            left += 1
    return left


@routine
def is_clear(proof: CollisionChecker, start: Array, end: Array) -> bool:
    """Return whether the whole line between two joint positions keeps to the clearances."""
    travel = set_line(proof.space, proof.trees, proof.sieve, start, end, 1.0)
    count = _sift_all(proof, travel)
    stack = proof.stretches
    depth = 1
    if count <= 0:
        return count == 0
    for j in range(len(start)):
        proof.q[1, j] = end[j] - start[j]
    put_vec(stack[0], (0.5, 0.5, float(count)))
    for _ in range(_STRETCHES):
        depth -= 1
        middle, half, rows = vec(stack[depth])
        left = _narrow(proof, start, middle, half, int(rows))
        if left < 0 or depth >= _DEPTH:
            return False
        for side in range(2 if left else 0):
            put_vec(stack[depth], (middle + (side - 0.5) * half, half / 2, float(left)))
            depth += 1
        if not depth:
            return True
    return False


def first_blocked(proof: CollisionChecker, path: Array) -> int:
    """Return the index of a path's first line that is not clear, or -1 if all are clear.

    Args:
        proof: The world and the clearances.
        path: The waypoints in joint space, rad or m, shape (k, n).
    """
    return _first_blocked(proof, as_rows(path, "a path"), False)


def all_clear(proof: CollisionChecker, path: Matrix) -> bool:
    """Return whether all lines of a path are clear, trying them in an order that soon shows it."""
    return _first_blocked(proof, path, True) < 0


@typed_kernel
def _first_blocked(proof: CollisionChecker, path: Matrix, scattered: bool) -> int:
    lines = len(path) - 1
    stride = int(_GOLDEN * lines) + 1 if scattered else 1
    while math.gcd(stride, lines) > 1 and lines:
        stride += 1
    for turn in range(lines):
        k = (lines // 2 * scattered + stride * turn) % lines
        if not is_clear(proof, path[k], path[k + 1]):
            return k
    return -1
