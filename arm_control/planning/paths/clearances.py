"""These functions set the clearance that each pair must keep on a path, given its ends."""

import math

import numpy as np

from arm_control.geometry.queries import place_solid
from arm_control.geometry.solids.distance import separation
from arm_control.geometry.spheres.sieve import PAIR, set_line
from arm_control.geometry.spheres.sifting import Batch, sift
from arm_control.geometry.world import World
from arm_control.maths.arrays import Array, as_rows
from arm_control.maths.jit import typed_kernel
from arm_control.maths.signatures import Matrix, Vector
from arm_control.model.kinematics import place
from arm_control.planning.paths.edges import CollisionChecker, first_blocked, new_collision_checker

_OF_ENDS = 0.6  # of what it has at an end. Any more would leave no room to back out of a grasp.


def least_clearances(world: World, ends: Array, share: float = 1.0) -> Array:
    """Return each pair's margin, m, or most of its distance at the ends if that is less.

    Args:
        world: The arm among its obstacles.
        ends: Each pair's least distance at the ends, as from `nearest_at`, m, shape (pairs,).
        share: The share of the margins to keep.
    """
    return np.asarray(np.minimum(share * world.margins, 0.8 * ends - 4e-5))


def path_clearances(world: World, ends: Array, share: float = 1.0) -> Array:
    """Return `least_clearances` for a path that is yet to be found, which needs more room to move.

    Args:
        world: The arm among its obstacles.
        ends: Each pair's least distance at the ends, as from `nearest_at`, m, shape (pairs,).
        share: The share of the margins to keep.
    """
    return np.asarray(np.minimum(share * world.margins, _OF_ENDS * ends - 4e-5))


def nearest_at(world: World, ends: Array, proof: CollisionChecker | None = None) -> Array:
    """Return each pair's least distance, m, at some joint positions, or infinity if it is `ample`.

    All pieces of a body count as near to an obstacle as its nearest: they may have to follow it
    out.

    Args:
        world: The arm among its obstacles.
        ends: The joint positions, rad or m, shape (k, n).
        proof: One for the `ample` clearances, if there is one already.
    """
    nearest = np.empty(len(world))
    proof = proof or new_collision_checker(world, ample(world))
    least = np.full(proof.sieve.pads.shape, math.inf)
    _measure(proof, as_rows(ends, "ends"), world.own, least, nearest)
    return nearest


def ample(world: World) -> Array:
    """Return for each pair the distance, m, beyond which a path's end makes no difference."""
    return (world.margins + 4e-5) * (1 / _OF_ENDS)


def is_free(world: World, clearances: Array, path: Array) -> bool:
    """Return whether a path, shape (k, n), keeps the pairs' clearances, m, all being positive."""
    return bool(
        clearances.min() > 0 and first_blocked(new_collision_checker(world, clearances), path) < 0
    )


@typed_kernel
def _measure(
    proof: CollisionChecker, ends: Matrix, own: int, least: Matrix, nearest: Vector
) -> None:
    """Fill in ``nearest``. ``least`` starts infinite, and gets each body's gap to each solid."""
    space, sieve = proof.space, proof.sieve
    nearest.fill(math.inf)
    for end in range(len(ends)):
        set_line(space, proof.trees, sieve, ends[end], ends[end], 1.0)
        used = sift(space, proof.trees, sieve, Batch(0.0, 0.0, 1.0, 1.0, 0.0, end), 0 * end)
        place(space.bodies, ends[end], space.frames)
        for slot in range(used):
            k = sieve.suspects[slot, PAIR]
            other = space.pairs[k, 1]
            a = space.solids[space.pairs[k, 0]]
            b = space.solids[other]
            place_solid(a, space.frames)
            place_solid(b, space.frames)
            enough = min(sieve.floors[k], least[a.body, other] if k >= own else nearest[k])
            gap = separation(space, a, b, enough, 1e-3)[0]
            if gap < enough:
                nearest[k] = least[a.body, other] = gap
    for k in range(own, len(nearest)):
        nearest[k] = least[space.solids[space.pairs[k, 0]].body, space.pairs[k, 1]]
