"""What each pair must keep on a path, given how near its ends are to things."""

import math

import numpy as np

from arm_control.geometry.queries import carry_one
from arm_control.geometry.solids.distance import separation
from arm_control.geometry.spheres.sieve import PAIR, take_line
from arm_control.geometry.spheres.sifting import Batch, sift
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array
from arm_control.maths.jit import kernel
from arm_control.model.kinematics import place
from arm_control.planning.paths.edges import Proof, first_blocked, new_proof

_OF_ENDS = 0.6  # of what it has at an end. Any more would leave no room to back out of a grasp.


def least_clearances(world: World, ends: Array, share: float = 1.0) -> Array:
    """What each pair must keep: its margin, or most of what it has at the ends, if that is less."""
    return np.asarray(np.minimum(share * world.margins, 0.8 * ends - 4e-5))


def path_clearances(world: World, ends: Array, share: float = 1.0) -> Array:
    """The same for a path that is yet to be found, given `nearest_at` its ends."""
    return np.asarray(np.minimum(share * world.margins, _OF_ENDS * ends - 4e-5))


def nearest_at(world: World, ends: Array, proof: Proof | None = None) -> Array:
    """Return each pair's least distance at rows of positions, or infinity if it is ample.

    All pieces of a body count as near to an obstacle as its nearest: they may have to follow it
    out. ``proof`` is one for `ample` clearances, if there is one already.
    """
    nearest = np.empty(len(world))
    _measure(proof or new_proof(world, ample(world)), ends, world.own, nearest)
    return nearest


def ample(world: World) -> Array:
    """The distances beyond which an end makes no difference."""
    return (world.margins + 4e-5) * (1 / _OF_ENDS)


def is_free(world: World, clearances: Array, path: Array) -> bool:
    """Say whether the lines between rows of positions keep some clearances, which are positive."""
    return bool(clearances.min() > 0 and first_blocked(new_proof(world, clearances), path) < 0)


@kernel(allocates=True)
def _measure(proof: Proof, ends: Array, own: int, nearest: Array) -> None:
    space, sieve = proof.space, proof.sieve
    nearest.fill(math.inf)
    least = np.full(sieve.pads.shape, math.inf)
    for end in range(len(ends)):
        take_line(space, proof.trees, sieve, ends[end], ends[end], 1.0)
        used = sift(space, proof.trees, sieve, Batch(0.0, 0.0, 1.0, 1.0, False, end), 0 * end)
        place(space.bodies, ends[end], space.frames)
        for slot in range(used):
            k = sieve.suspects[slot, PAIR]
            other = space.pairs[k, 1]
            a, b = space.solids[space.pairs[k, 0]], space.solids[other]
            carry_one(a, space.frames)
            carry_one(b, space.frames)
            enough = min(sieve.floors[k], least[a.body, other] if k >= own else nearest[k])
            gap = separation(space, a, b, enough, 1e-3)[0]
            if gap < enough:
                nearest[k] = least[a.body, other] = gap
    for k in range(own, len(nearest)):
        nearest[k] = least[space.solids[space.pairs[k, 0]].body, space.pairs[k, 1]]
