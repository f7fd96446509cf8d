"""This module holds the two trees of a search, and the path that is drafted from them."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, typed_kernel
from arm_control.maths.lanes import WIDTH, below, first_lane, lowest, spread
from arm_control.maths.linear import copy
from arm_control.maths.signatures import IndexRows, Indices, Layout, Matrices, Matrix, Vector
from arm_control.maths.simd import vectors
from arm_control.model.kinematics import Bodies
from arm_control.planning.paths.edges import CollisionChecker

SEED, JOINED, PHASE, ROWS, ROUND, TURN = 2, 3, 5, 6, 7, 8
"""``Trees.counts`` has each tree's size, the random state, the two nodes that met, the search's
phase, the draft's count of rows, and the round and the row at which work on the draft goes on."""
LOW, HIGH, WEIGHTS, BEYOND, AIM, SQUARE = range(6)
"""These are the rows of ``Trees.ranges``. BEYOND is how far past an end to sample, and the rows
after it are scratch."""
_FAR = 1e15  # where a node is kept that does not count


class Trees(NamedTuple):
    """These are the two trees: side 0 grows from the start, and side 1 from the goals."""

    nodes: Matrices
    keys: Annotated[NDArray[np.float32], Layout(np.float32, 4)]
    """These are the nodes again, weighted, and eight side by side."""
    parents: IndexRows
    reaches: Matrix  # for each node, the share of the longest step that it may try; 0 if it is cut
    draft: Matrix  # the waypoints of a path
    counts: Indices
    ranges: Matrix
    spacing: Vector  # one item: the greatest distance between a line's samples, in arm sizes
    tips: Bodies  # a record for each of the robot's tips


def new_trees(ranges: Array, tips: Records, seed: int, room: int, spacing: float) -> Trees:
    """Return two trees that have no roots yet.

    Args:
        ranges: The rows LOW, HIGH, WEIGHTS and BEYOND, shape (4, n).
        tips: A read-only `BODY` record for each of the robot's tips.
        seed: The seed of the random samples.
        room: How many nodes each tree can hold. It must be a multiple of eight.
        spacing: The greatest distance between a line's samples, as a share of the arm's size.
    """
    n = ranges.shape[1]
    own = np.empty((SQUARE + 2 * n, n))
    own[:AIM] = ranges
    counts = np.zeros(TURN + 1, np.int64)
    counts[SEED] = 1 + 2654435761 * (seed % 2**31)
    return Trees(
        np.empty((2, room, n)),
        np.empty((2, room // WIDTH, n, WIDTH), np.float32),
        np.empty((2, room), np.int64),
        np.empty((2, room)),
        np.empty((2 * room, n)),
        counts,
        own,
        np.array([spacing]),
        tips,
    )


def doubled(trees: Trees) -> Trees:
    """Return the same trees, with room for twice as many nodes."""
    each = [np.concatenate([rows, rows], axis=1) for rows in trees[:4]]
    return Trees._make([*each, np.concatenate([trees.draft] * 2), *trees[5:]])


@inline
def uniform(counts: NDArray[np.int64]) -> float:
    """Return the next random number in [0, 1), by Knuth's 64-bit linear congruence."""
    counts[SEED] = counts[SEED] * 6364136223846793005 + 1442695040888963407
    return float((counts[SEED] >> 11) & (2**53 - 1)) / 2.0**53


@inline
def squared_distance(trees: Trees, a: Array, b: Array) -> float:
    """Return the squared distance between two joint positions, in the weighted metric."""
    total = 0.0
    for j in range(len(a)):
        total += (trees.ranges[WEIGHTS, j] * (a[j] - b[j])) ** 2
    return total


@inline
def is_full(trees: Trees) -> bool:
    """Return whether either tree has no room for another node."""
    return bool(max(trees.counts[0], trees.counts[1]) >= trees.nodes.shape[1])


@inline
def keep(trees: Trees, side: int, parent: int) -> int:
    """Make a node of the row after a tree's last, and return its index."""
    k = trees.counts[side]
    block = trees.keys[side, k // WIDTH]
    for j in range(len(block)):
        for lane in range(k % WIDTH + 1, WIDTH):
            block[j, lane] = _FAR
        block[j, k % WIDTH] = trees.ranges[WEIGHTS, j] * trees.nodes[side, k, j]
    trees.parents[side, k], trees.reaches[side, k], trees.counts[side] = parent, 1.0, k + 1
    return int(k)


@inline
def nearest(proof: CollisionChecker, trees: Trees, side: int, aim: Array) -> int:
    """Return the node of a tree that is nearest to ``aim``, in the weighted metric."""
    proof.sieve.work[0] += trees.counts[side] / 400
    keys = vectors(trees.keys)[side]
    least = math.inf
    near = 0
    for block in range((trees.counts[side] + WIDTH - 1) // WIDTH):
        squared = spread(0.0)
        for j in range(len(aim)):
            apart = keys[block, j, 0] - trees.ranges[WEIGHTS, j] * aim[j]
            squared += apart * apart
        if below(squared, least):
            least = lowest(squared)
            near = block * WIDTH + first_lane(below(squared, least * 1.000001 + 1e-30))
    return near


@typed_kernel
def plant(trees: Trees, side: int, q: Vector) -> None:
    """Add the joint positions ``q`` as a root of one tree, and widen the ranges to take it in."""
    for j in range(len(q)):
        trees.ranges[LOW, j] = min(trees.ranges[LOW, j], q[j] - trees.ranges[BEYOND, j])
        trees.ranges[HIGH, j] = max(trees.ranges[HIGH, j], q[j] + trees.ranges[BEYOND, j])
    copy(trees.nodes[side, trees.counts[side]], q)
    keep(trees, side, -1)


@inline
def _depth(trees: Trees, side: int, node: int) -> int:
    """Return how many lines lead from a node to its root."""
    depth = 0
    while trees.parents[side, node] >= 0:
        node, depth = trees.parents[side, node], depth + 1
    return depth


@inline
def trace(trees: Trees) -> None:
    """Draft the path from the start to a goal through the nodes that met."""
    middle = row = _depth(trees, 0, trees.counts[JOINED])
    for side in range(2):
        node, row = trees.counts[JOINED + side], middle
        while node >= 0:
            copy(trees.draft[row], trees.nodes[side, node])
            node, row = trees.parents[side, node], row + 2 * side - 1
    trees.counts[ROWS] = row


@inline
def cut(trees: Trees, line: int) -> None:
    """Drop the node to which a line of the traced path leads, and all that follow it."""
    middle = _depth(trees, 0, trees.counts[JOINED])
    side = int(line >= middle)
    node = trees.counts[JOINED + side]
    for _ in range(line - middle if side else middle - 1 - line):
        node = trees.parents[side, node]
    for k in range(node, trees.counts[side]):
        parent = trees.parents[side, k]
        if k == node or (parent >= 0 and not trees.reaches[side, parent]):
            trees.reaches[side, k] = 0.0
            trees.keys[side, k // WIDTH, 0, k % WIDTH] = _FAR
