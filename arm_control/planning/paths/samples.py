"""The search checks a line quickly, at samples alone, which spheres mostly decide."""

import math

from arm_control.geometry.queries import place_solid
from arm_control.geometry.solids.distance import is_within
from arm_control.geometry.spheres.sieve import BACKLOG, MASK, NUMBER, PAIR, set_line
from arm_control.geometry.spheres.sifting import Batch, sift
from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline
from arm_control.maths.lanes import WIDTH, last_lane
from arm_control.maths.merging import merged
from arm_control.model.kinematics import place
from arm_control.planning.paths.edges import MOST_BATCHES, CollisionChecker

# Samples keep this many times the clearances, so that what lies between is seldom too near.
_SPARE = 1.1
# Within this many clearances, spheres alone refuse a sample. A path's ends always have more room.
_WARY = 1.6


@inline
def _too_near(proof: CollisionChecker, start: Array, end: Array, batches: int, used: int) -> int:
    """Return a suspect pair that is too near by its true shapes, or -1."""
    space = proof.space
    suspects = proof.sieve.suspects
    first = 0
    while first < used:
        batch = suspects[first, NUMBER]
        last = first
        lanes = 0
        while last < used and suspects[last, NUMBER] == batch:
            last, lanes = last + 1, lanes | suspects[last, MASK]
        while lanes:
            lane = last_lane(lanes)
            lanes = lanes ^ (1 << lane)
            along = ((lane + 1) * batches - batch) / (WIDTH * batches)
            for j in range(len(start)):
                proof.q[0, j] = start[j] + along * (end[j] - start[j])
            place(space.bodies, proof.q[0], space.frames)
            proof.sieve.work[0] += 1
            for slot in range(first, last):
                if suspects[slot, MASK] >> lane & 1:
                    pair = suspects[slot, PAIR]
                    a = space.solids[space.pairs[pair, 0]]
                    b = space.solids[space.pairs[pair, 1]]
                    place_solid(a, space.frames)
                    place_solid(b, space.frames)
                    proof.sieve.work[0] += 0.6
                    if is_within(space, a, b, _SPARE * max(proof.sieve.floors[pair], 0.0) + 3e-5):
                        return int(pair)
        first = last
    return -1


@merged
def obstruction(proof: CollisionChecker, start: Array, end: Array, spacing: float) -> int:
    """Return a pair that is too near at samples at most ``spacing`` arm sizes apart, or -1.

    Each batch is spread over the whole line, so one that is blocked is mostly found so at once.
    """
    travel = set_line(proof.space, proof.trees, proof.sieve, start, end, _SPARE)
    batches = min(math.ceil(travel / (WIDTH * spacing * proof.size) + 1e-9), MOST_BATCHES)
    used = 0 * batches  # For a literal zero, numba would compile `sift` a second time.
    for batch in range(batches):
        lanes = Batch((batches - batch) / (WIDTH * batches), 1 / WIDTH, 0.0, _SPARE, _WARY, batch)
        used = sift(proof.space, proof.trees, proof.sieve, lanes, used)
        if used < 0:
            return -1 - used
        if used > BACKLOG or batch == batches - 1:
            pair = _too_near(proof, start, end, batches, used)
            if pair >= 0:
                return pair
            used = 0 * used
    return -1
