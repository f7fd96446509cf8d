"""RRT-Connect, and shortcuts of its path. Both stop after a set amount of work, and can go on."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.geometry.queries import Space
from arm_control.maths.arrays import Array
from arm_control.maths.jit import Packed, inline, kernel, routine
from arm_control.maths.linear import copy
from arm_control.planning.paths.edges import Proof, is_clear, is_free

SEED, JOINED = 2, 3
"""Places in ``Trees.counts``, after the size of each tree. JOINED is two: the nodes that met."""
_RANGE, _SMALLEST = 1.0, 0.08  # of a step, in the metric's units
_NEARBY = 0.5  # the share of samples that are taken near a node


class Trees(NamedTuple):
    """One from the start, and one from the goals."""

    nodes: Array
    parents: NDArray[np.int64]
    reaches: Array  # for each node, how far a step from it is still worth trying
    counts: NDArray[np.int64]
    ranges: Array  # rows: lowest and highest positions, the metric's weights, and scratch


@inline
def uniform(counts: NDArray[np.int64]) -> float:
    """The next random number in [0, 1): Knuth's 64-bit linear congruence."""
    counts[SEED] = counts[SEED] * 6364136223846793005 + 1442695040888963407
    return float((counts[SEED] >> 11) & (2**53 - 1)) / 2.0**53


@inline
def _squared(weights: Array, a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(weights)):
        total += (weights[j] * (a[j] - b[j])) ** 2
    return total


@routine
def _step(space: Space, proof: Proof, trees: Trees, side: int, aim: Array, near: int) -> int:
    """Add a node on the way to ``aim``, from ``near`` or if that is -1 from the nearest.

    Return the new node, or -1 if the way is blocked.
    """
    nodes, weights, count = trees.nodes[side], trees.ranges[2], trees.counts[side]
    least = math.inf
    for k in range(count if near < 0 else 0):
        squared = _squared(weights, nodes[k], aim)
        if squared < least:
            near, least = k, squared
    proof.work[0] += 1 + count / 40
    length, reach = math.sqrt(_squared(weights, nodes[near], aim)), trees.reaches[side, near]
    for j in range(len(aim)):
        nodes[count, j] = (
            aim[j]
            if length <= reach
            else nodes[near, j] + reach / length * (aim[j] - nodes[near, j])
        )
    if not (
        is_free(space, proof, nodes[count]) and is_clear(space, proof, nodes[near], nodes[count])
    ):
        trees.reaches[side, near] = max(0.8 * reach, _SMALLEST)
        return -1
    trees.parents[side, count], trees.reaches[side, count] = near, min(1.5 * reach, _RANGE)
    trees.counts[side] += 1
    return int(count)


@kernel
def grow(packed: Packed, shown: Packed, state: Packed, work: float) -> bool:
    """Go on for about so much work, or until a tree is full. Return whether the trees have met."""
    space, proof, trees = Space(*packed), Proof(*shown), Trees(*state)
    counts, ranges = trees.counts, trees.ranges
    low, high, weights, aim = ranges[0], ranges[1], ranges[2], ranges[3]
    until, room = proof.work[0] + work, trees.nodes.shape[1]
    while proof.work[0] < until and max(counts[0], counts[1]) < room:
        # The smaller tree is the one that is hemmed in, and needs the most tries.
        side = int(uniform(counts) * (counts[0] ** 2 + counts[1] ** 2) < counts[0] ** 2)
        near = int(uniform(counts) ** 0.5 * counts[side]) if uniform(counts) < _NEARBY else -1
        for j in range(len(aim)):
            aim[j] = low[j] + uniform(counts) * (high[j] - low[j])
            if near >= 0:
                aim[j] = trees.nodes[side, near, j] + (2 * uniform(counts) - 1) / weights[j]
                aim[j] = min(max(aim[j], low[j]), high[j])
        new, other = _step(space, proof, trees, side, aim, near), -1
        while new >= 0 and counts[1 - side] < room:
            other = _step(space, proof, trees, 1 - side, trees.nodes[side, new], other)
            if other < 0:
                break
            if not _squared(weights, trees.nodes[1 - side, other], trees.nodes[side, new]):
                counts[JOINED + side], counts[JOINED + 1 - side] = new, other
                return True
    return False


@kernel
def shorten(
    packed: Packed, shown: Packed, state: Packed, path: Array, count: int, turn: int
) -> int:
    """Take one turn at shortening the first ``count`` rows of a path, and return their new count.

    Turn k skips from waypoint k as far ahead as it can. Turn -1 tries
    to move a corner towards the line between its neighbours.
    """
    space, proof, trees = Space(*packed), Proof(*shown), Trees(*state)
    if turn >= 0:
        for last in range(count - 1, turn + 1, -1):
            if is_clear(space, proof, path[turn], path[last]):
                for k in range(last, count):
                    copy(path[turn + 1 + k - last], path[k])
                return count - (last - turn - 1)
        return count
    corner, aim = 1 + int(uniform(trees.counts) * (count - 2)), trees.ranges[3]
    along, share = uniform(trees.counts), 0.15 + 0.5 * uniform(trees.counts)
    for j in range(len(aim)):
        on_line = path[corner - 1, j] + along * (path[corner + 1, j] - path[corner - 1, j])
        aim[j] = path[corner, j] + share * (on_line - path[corner, j])
    if (
        is_free(space, proof, aim)
        and is_clear(space, proof, path[corner - 1], aim)
        and is_clear(space, proof, aim, path[corner + 1])
    ):
        copy(path[corner], aim)
    return count
