"""A quick look at a line, for the search: at samples alone, which spheres mostly decide."""

import math

from arm_control.geometry.queries import carry_one
from arm_control.geometry.solids.distance import is_within
from arm_control.geometry.spheres.sieve import BACKLOG, MASK, NUMBER, PAIR, take_line
from arm_control.geometry.spheres.sifting import Batch, sift
from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, routine
from arm_control.maths.lanes import WIDTH, last_lane
from arm_control.model.kinematics import place
from arm_control.planning.paths.edges import MOST_BATCHES, Proof

SPARE = 1.25
"""Samples keep this many times the clearances, so that what lies between is seldom too near."""


@inline
def _any_too_near(proof: Proof, start: Array, end: Array, batches: int, used: int) -> bool:
    """Ask the true shapes about each suspect."""
    space, suspects, first = proof.space, proof.sieve.suspects, 0
    while first < used:
        batch, last, lanes = suspects[first, NUMBER], first, 0
        while last < used and suspects[last, NUMBER] == batch:
            last, lanes = last + 1, lanes | suspects[last, MASK]
        while lanes:
            lane = last_lane(lanes)
            lanes, along = lanes ^ (1 << lane), ((lane + 1) * batches - batch) / (WIDTH * batches)
            for j in range(len(start)):
                proof.q[0, j] = start[j] + along * (end[j] - start[j])
            place(space.bodies, proof.q[0], space.frames)
            proof.sieve.work[0] += 1
            for slot in range(first, last):
                if suspects[slot, MASK] >> lane & 1:
                    pair = suspects[slot, PAIR]
                    a, b = space.solids[space.pairs[pair, 0]], space.solids[space.pairs[pair, 1]]
                    carry_one(a, space.frames)
                    carry_one(b, space.frames)
                    proof.sieve.work[0] += 0.6
                    if is_within(space, a, b, SPARE * max(proof.sieve.floors[pair], 0.0) + 3e-5):
                        return True
        first = last
    return False


@routine
def seems_clear(proof: Proof, start: Array, end: Array, spacing: float) -> bool:
    """Whether samples at most ``spacing`` apart, in arm sizes, keep to the clearances.

    Each batch is spread over the whole line, so one that is blocked is mostly found so at once.
    """
    travel = take_line(proof.space, proof.trees, proof.sieve, start, end, SPARE)
    batches, used = min(math.ceil(travel / (WIDTH * spacing * proof.size) + 1e-9), MOST_BATCHES), 0
    for batch in range(batches):
        lanes = Batch((batches - batch) / (WIDTH * batches), 1 / WIDTH, 0.0, SPARE, True, batch)
        used = sift(proof.space, proof.trees, proof.sieve, lanes, used)
        if used < 0:
            return False
        if used > BACKLOG or batch == batches - 1:
            if _any_too_near(proof, start, end, batches, used):
                return False
            used = 0
    return True
