"""Proving that a straight line in joint space keeps every pair of solids apart.

A pair's distance at the middle of a stretch, and a bound on how far it can move, clear it for the
whole stretch. Only the pairs that are left are looked at again, in each half. The halves are taken
coarse to fine, so a line that is blocked is found so early.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.queries import Space, carry, relative, spin
from arm_control.geometry.solids.distance import rough_distance, separation
from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed, inline, kernel, routine
from arm_control.maths.spatial import at_point
from arm_control.maths.vec3 import cross, dot, norm, vec
from arm_control.model.kinematics import place

_STRETCHES = 4096


class Proof(NamedTuple):
    """What a line must keep to, and the workspace for showing that it does."""

    clearances: Array  # for each pair, the distance that it may never be within
    stretches: Array  # a queue: middle, half length, and the range of its pairs in ``open``
    open: NDArray[np.int64]
    travel: Array  # for each solid, and in a last row for turning: the sums of motion up to a body
    twists: Array
    q: Array  # a position, and the line's direction
    work: Array  # how many distances have been asked for


def new_proof(space: Space, clearances: Array) -> Proof:
    """A workspace for some clearances."""
    n, bodies = int(space.bodies["driver"][-1]), len(space.bodies)
    pairs = np.empty(40 * len(clearances) + 8 * _STRETCHES, np.int64)
    pairs[: len(clearances)] = np.arange(len(clearances))
    travel, twists = np.zeros((len(space.levers) + 1, bodies)), np.zeros((bodies, 6))
    return Proof(
        clearances, np.empty((_STRETCHES, 4)), pairs, travel, twists, np.zeros((2, n)), np.zeros(1)
    )


@inline
def _least(floor: float) -> float:
    """What a pair must keep where it is looked at. The excess makes the halving end."""
    return 1.1 * floor + 2e-5


@routine
def is_free(space: Space, proof: Proof, q: Array) -> bool:
    """Whether a position could be part of a line."""
    place(space.bodies, q, space.frames)
    carry(space, space.frames)
    proof.work[0] += 5 + len(proof.clearances) / 30
    for k in range(len(proof.clearances) - 1, -1, -1):
        a = space.solids[space.pairs[k, 0]]
        b = space.solids[space.pairs[k, 1]]
        least = _least(proof.clearances[k])
        if rough_distance(a, b) < least:
            proof.work[0] += 1
            if separation(space, a, b, least, 0.02)[0] < least:
                return False
    return True


@inline
def _sum_travel(space: Space, proof: Proof, start: Array, end: Array) -> None:
    turning = len(space.levers)
    for j in range(len(start)):
        proof.q[1, j] = end[j] - start[j]
    for i in range(len(space.bodies) - 1):
        body = space.bodies[i]
        moved = abs(body.ratio * proof.q[1, body.driver])
        for k in range(turning):
            proof.travel[k, i + 1] = proof.travel[k, i] + moved * space.levers[k, i]
        proof.travel[turning, i + 1] = proof.travel[turning, i] + (0.0 if body.slides else moved)


@inline
def _spare(space: Space, proof: Proof, k: int, half: float) -> float:
    """1 if a pair is clear for the whole stretch, 0 if it is not known, and -1 if too near."""
    first = space.pairs[k, 0]
    a, b, floor = space.solids[first], space.solids[space.pairs[k, 1]], proof.clearances[k]
    reach = half * (proof.travel[first, a.body + 1] - proof.travel[first, b.body + 1])
    rough = rough_distance(a, b) - floor
    if rough >= reach:
        return 1.0
    # The speed here, and what turning can add to it, is usually a far closer bound.
    turning = proof.travel[len(space.levers)]
    bend = reach * half * (turning[a.body + 1] - turning[b.body + 1])
    twist = relative(proof.twists, a, b)
    velocity = at_point(twist, vec(a.centre))
    reach = min(reach, bend + half * (norm(velocity) + norm(twist[0]) * a.bound))
    if rough >= reach:
        return 1.0
    if rough > 0.2 * floor + 1e-4 and reach > rough + 2.0 * a.bound:
        return 0.0  # No closer look could clear it.
    proof.work[0] += 1
    least = _least(floor)
    gap, normal, _ = separation(space, a, b, floor + reach, 0.2)
    if gap < least and gap - floor < reach:
        gap, normal, _ = separation(space, a, b, least, 0.01)
        if gap < least:
            return -1.0
    across = bend + half * (abs(dot(normal, velocity)) + norm(cross(twist[0], normal)) * a.bound)
    return 1.0 if gap - floor >= min(reach, across) else 0.0


@routine
def is_clear(space: Space, proof: Proof, start: Array, end: Array) -> bool:
    """Whether the whole line between two positions keeps to the clearances."""
    _sum_travel(space, proof, start, end)
    queue, pairs, used = proof.stretches, proof.open, len(proof.clearances)
    queue[0, 0], queue[0, 1], queue[0, 2], queue[0, 3] = 0.5, 0.5, 0.0, used
    taken, count = 0, 1
    while taken < count:
        middle = queue[taken, 0]
        half = queue[taken, 1]
        first = int(queue[taken, 2])
        last = int(queue[taken, 3])
        if count + 2 > len(queue) or used + last - first > len(pairs):
            return False
        for j in range(len(start)):
            proof.q[0, j] = start[j] + middle * proof.q[1, j]
        place(space.bodies, proof.q[0], space.frames)
        carry(space, space.frames)
        spin(space.bodies, space.frames, proof.q[1], proof.twists)
        proof.work[0] += 3 + (last - first) / 15
        taken, left = taken + 1, used
        for slot in range(first, last):
            spare = _spare(space, proof, pairs[slot], half)
            if spare < 0.0:
                return False
            pairs[used], used = pairs[slot], used + (spare == 0.0)
        for side in range(2 if used > left else 0):
            row, count = queue[count], count + 1
            row[0], row[1], row[2], row[3] = middle + (side - 0.5) * half, half / 2, left, used
    return True


@kernel
def first_blocked(space: Packed, proof: Packed, path: Array) -> int:
    """The first line of a path that is not clear, or -1."""
    for k in range(len(path) - 1):
        if not is_clear(Space(*space), Proof(*proof), path[k], path[k + 1]):
            return k
    return -1
