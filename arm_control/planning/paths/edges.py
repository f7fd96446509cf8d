"""Proving that a straight line in joint space keeps every pair of solids apart.

Spheres that are grown by how far they can move clear nearly all pairs. For the rest, the true
distance at the middle of a stretch, and a bound on how far it can change, clear the whole stretch.
Only the pairs that are left are looked at again, in each half.
"""

import math
from typing import NamedTuple

import numpy as np

from arm_control.geometry.queries import Space, carry_one, relative, spin
from arm_control.geometry.solids.distance import rough_distance, separation
from arm_control.geometry.spheres.sieve import MASK, PAIR, Sieve, new_sieve, take_line
from arm_control.geometry.spheres.sifting import Batch, sift
from arm_control.geometry.spheres.trees import SphereTrees
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, kernel, routine
from arm_control.maths.lanes import WIDTH, first_lane, last_lane
from arm_control.maths.spatial import at_point
from arm_control.maths.vec3 import cross, dot, norm, put_vec, vec
from arm_control.model.kinematics import place

_STRETCHES, _DEPTH = 4096, 40  # that one line may take; and halvings, which a double can bear
_GROWTH = 0.02  # of the arm's size: the most that spheres are grown by
_PRIME = 7919  # above any count of batches, so that its multiples visit each once
MOST_BATCHES = 4096
"""On one line, however many turns a continuous joint makes on it."""


class Proof(NamedTuple):
    """An arm among obstacles, what a line must keep to, and the workspace for showing it."""

    space: Space
    trees: SphereTrees
    sieve: Sieve
    size: float  # the arm's
    open: Array  # rows of a pair that spheres have not cleared, and from where to where
    places: Array  # for each pair, its row there, if that row agrees
    stretches: Array  # a stack: middle, half length, and how many rows are open
    twists: Array
    q: Array  # a position, and the line's direction


def new_proof(world: World, clearances: Array) -> Proof:
    """Return one for the distances that each pair may never be within."""
    space, n, pairs = world.space, world.robot.n, len(clearances)
    sieve = new_sieve(space, world.shapes.trees, world.shapes.first_obstacle, clearances)
    return Proof(
        space, world.shapes.trees, sieve, world.robot.survey.size, np.empty((pairs, 3)),
        np.zeros(pairs), np.empty((_DEPTH + 2, 3)), np.empty((len(space.bodies), 6)),
        np.empty((2, n)),
    )  # fmt: skip


@inline
def _spare(proof: Proof, k: int, half: float) -> float:
    """1 if a pair is clear for the whole stretch, 0 if it is not known, and -1 if too near."""
    space, first, floor = proof.space, proof.space.pairs[k, 0], proof.sieve.floors[k]
    a, b, reach, turning = space.solids[first], space.solids[space.pairs[k, 1]], 0.0, 0.0
    for i in range(b.body + 1, a.body + 1):
        moved = half * abs(proof.sieve.line[i, 1])
        reach += moved * space.levers[first, i]
        turning += 0.0 if space.bodies[i].slides else moved
    carry_one(a, space.frames)
    carry_one(b, space.frames)
    rough, bend, twist = rough_distance(a, b) - floor, reach * turning, relative(proof.twists, a, b)
    # The speed here, and what turning can add to it, is usually a far closer bound.
    velocity = at_point(twist, vec(a.centre))
    reach = min(reach, bend + half * (norm(velocity) + norm(twist[0]) * a.bound))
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
    across = bend + half * (abs(dot(normal, velocity)) + norm(cross(twist[0], normal)) * a.bound)
    return 1.0 if gap - floor >= min(reach, across) else 0.0


@inline
def _sift_all(proof: Proof, travel: float) -> int:
    """Fill in the open pairs, and return their count; or -1 if one is surely too near."""
    sieve, rows, count = proof.sieve, proof.open, 0
    batches = min(math.ceil(travel / (2 * WIDTH * _GROWTH * proof.size) + 1e-9), MOST_BATCHES)
    step = 1 / (WIDTH * batches)
    for turn in range(batches):
        batch = (batches // 2 + _PRIME * turn) % batches  # A line that is blocked shows it early.
        lanes = Batch((WIDTH * batch + 0.5) * step, step, step / 2, 1.0, True, batch)
        used = sift(proof.space, proof.trees, sieve, lanes, 0 * batch)
        if used < 0:
            return -1
        for slot in range(used):
            pair, mask = sieve.suspects[slot, PAIR], sieve.suspects[slot, MASK]
            row = int(proof.places[pair])
            if row >= count or rows[row, 0] != pair:
                row, count, proof.places[pair] = count, count + 1, count
                put_vec(rows[row], (float(pair), 1.0, 0.0))
            rows[row, 1] = min(rows[row, 1], (WIDTH * batch + first_lane(mask)) * step)
            rows[row, 2] = max(rows[row, 2], (WIDTH * batch + last_lane(mask) + 1) * step)
    return count


@inline
def _narrow(proof: Proof, start: Array, middle: float, half: float, count: int) -> int:
    """Move to the front the rows that stay open on a stretch. Return their count, or -1."""
    space, rows, left, placed = proof.space, proof.open, 0, False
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
                spin(space.bodies, space.frames, proof.q[1], proof.twists)
                placed, proof.sieve.work[0] = True, proof.sieve.work[0] + 1
            spare = _spare(proof, int(pair), half)
        if spare < 0.0:
            return -1
        if spare == 0.0:
            put_vec(rows[row], vec(rows[left]))
            put_vec(rows[left], (pair, since, until))
            left += 1
    return left


@routine
def is_clear(proof: Proof, start: Array, end: Array) -> bool:
    """Whether the whole line between two positions keeps to the clearances."""
    travel = take_line(proof.space, proof.trees, proof.sieve, start, end, 1.0)
    count, stack, depth = _sift_all(proof, travel), proof.stretches, 1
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


@kernel
def first_blocked(proof: Proof, path: Array) -> int:
    """The first line of a path that is not clear, or -1."""
    for k in range(len(path) - 1):
        if not is_clear(proof, path[k], path[k + 1]):
            return k
    return -1
