"""This is RRT-Connect (Kuffner and LaValle, 2000), over lines that are checked at samples.

It stops after a set amount of work, and can go on from there.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arm_control.maths.arrays import Array, Records
from arm_control.maths.jit import inline, kernel, routine, typed_kernel
from arm_control.maths.lanes import WIDTH, below, first_lane, lowest, spread
from arm_control.maths.linear import copy, factor, solve
from arm_control.maths.signatures import IndexRows, Indices, Layout, Matrices, Matrix
from arm_control.maths.simd import vectors
from arm_control.maths.vec3 import add, apply, dot, mat, norm, scale, transpose, vec
from arm_control.model.kinematics import Bodies, jacobian_column, place, pose_of, set_columns
from arm_control.planning.paths.edges import CollisionChecker
from arm_control.planning.paths.samples import samples_are_clear

SEED, JOINED = 2, 3
"""``Trees.counts`` has each tree's size, the random state, and then the two nodes that met."""
LOW, HIGH, WEIGHTS, BEYOND, AIM, SQUARE = range(6)
"""These are the rows of ``Trees.ranges``. BEYOND is how far past an end to sample, and the rows
after it are scratch."""
_RANGE = 0.8  # the longest step, in the metric's units
_SMALLEST = 0.15  # the least that failures shrink a node's step to
_SHRINKING = 0.92  # of a node's step at each failure: slowly, as most are only in a wrong direction
_NEARBY = 0.35  # of all samples are drawn near a node
_SLIDING = 0.2  # of all samples are among those, and drawn by `_slide`
_SLIDE = 0.6  # of the arm's size, at most
_RECENT = 0.3  # an exponent that favours new nodes, which are at the tree's frontier
_FAR = 1e15  # where a node is kept that does not count


class Trees(NamedTuple):
    """These are the two trees: side 0 grows from the start, and side 1 from the goals."""

    nodes: Matrices
    keys: Annotated[NDArray[np.float32], Layout(np.float32, 4)]
    """These are the nodes again, weighted, and eight side by side."""
    parents: IndexRows
    reaches: Matrix  # for each node, how far a step from it is still worth trying; 0 if it is cut
    counts: Indices
    ranges: Matrix
    tips: Bodies  # a record for each of the robot's tips


@inline
def uniform(counts: NDArray[np.int64]) -> float:
    """Return the next random number in [0, 1), by Knuth's 64-bit linear congruence."""
    counts[SEED] = counts[SEED] * 6364136223846793005 + 1442695040888963407
    return float((counts[SEED] >> 11) & (2**53 - 1)) / 2.0**53


@inline
def _squared(weights: Array, a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(weights)):
        total += (weights[j] * (a[j] - b[j])) ** 2
    return total


@inline
def _keep(trees: Trees, side: int, parent: int) -> int:
    """Make a node of the row after a tree's last, and return its index."""
    k = trees.counts[side]
    block = trees.keys[side, k // WIDTH]
    for j in range(len(block)):
        for lane in range(k % WIDTH + 1, WIDTH):
            block[j, lane] = _FAR
        block[j, k % WIDTH] = trees.ranges[WEIGHTS, j] * trees.nodes[side, k, j]
    trees.parents[side, k], trees.reaches[side, k], trees.counts[side] = parent, _RANGE, k + 1
    return int(k)


@inline
def _nearest(trees: Trees, side: int, aim: Array) -> int:
    """Return the node of a tree that is nearest to ``aim``, in the weighted metric."""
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


@routine
def _step(
    proof: CollisionChecker, trees: Trees, side: int, aim: Array, near: int, spacing: float
) -> int:
    """Add a node on the way to ``aim``, from ``near`` or if that is -1 from the nearest.

    Return the new node, or -1 if the way is blocked.
    """
    nodes = trees.nodes[side]
    count = trees.counts[side]
    proof.sieve.work[0] += 0.5 + (near < 0) * count / 400
    near = _nearest(trees, side, aim) if near < 0 else near
    length = math.sqrt(_squared(trees.ranges[WEIGHTS], nodes[near], aim))
    reach = trees.reaches[side, near]
    if not reach:
        return -1
    for j in range(len(aim)):
        short = nodes[near, j] + reach / length * (aim[j] - nodes[near, j])
        nodes[count, j] = aim[j] if length <= reach else short
    if not samples_are_clear(proof, nodes[near], nodes[count], spacing):
        trees.reaches[side, near] = max(_SHRINKING * reach, _SMALLEST)
        return -1
    return _keep(trees, side, near)


@routine
def _slide(proof: CollisionChecker, trees: Trees, q: Array, aim: Array) -> None:
    """Sample where a tip has moved straight, to lead a hand out of a narrow place.

    Half of the time the move is along one of the tip's own axes.
    """
    frames = proof.space.frames
    counts = trees.counts
    n = len(q)
    place(proof.space.bodies, q, frames)
    tip = trees.tips[int(uniform(counts) * len(trees.tips)) if len(trees.tips) > 1 else 0]
    set_columns(proof.space.bodies, frames, tip.parent, n)
    R, origin = pose_of(frames, tip.parent)
    point = add(origin, apply(R, vec(tip.offset)))
    way = uniform(counts) - 0.5, uniform(counts) - 0.5, uniform(counts) - 0.5
    if uniform(counts) < 0.5:
        way = scale(way[0], apply(R, transpose(mat(tip.rotation))[int(3 * uniform(counts))]))
    way = scale(_SLIDE * uniform(counts) / (norm(way) * proof.size + 1e-300), way)
    H = trees.ranges[SQUARE : SQUARE + n]
    L = trees.ranges[SQUARE + n :]
    for i in range(n):
        linear, angular = jacobian_column(frames[i], point)
        aim[i] = dot(linear, way)
        for j in range(i + 1):
            other = jacobian_column(frames[j], point)
            H[i, j] = H[j, i] = dot(linear, other[0]) / proof.size**2 + dot(angular, other[1])
        H[i, i] += 1e-3 / proof.space.bodies[i].unit ** 2
    factor(H, L)
    solve(L, aim)
    for i in range(n):
        aim[i] += q[i]
    proof.sieve.work[0] += 2


@inline
def _sample(proof: CollisionChecker, trees: Trees, side: int) -> int:
    """Fill in an aim. Return the node to step from, or -1 for the nearest."""
    counts = trees.counts
    ranges = trees.ranges
    aim = trees.ranges[AIM]
    draw = uniform(trees.counts)
    near = int(uniform(counts) ** _RECENT * counts[side]) if draw < _NEARBY else -1
    if draw < _SLIDING:
        _slide(proof, trees, trees.nodes[side, near], aim)
    for j in range(len(aim)):
        if near < 0:
            aim[j] = ranges[LOW, j] + uniform(counts) * (ranges[HIGH, j] - ranges[LOW, j])
        elif draw >= _SLIDING:
            aim[j] = trees.nodes[side, near, j] + (2 * uniform(counts) - 1) / ranges[WEIGHTS, j]
        aim[j] = min(max(aim[j], ranges[LOW, j]), ranges[HIGH, j])
    return near


@kernel
def plant(trees: Trees, side: int, q: Array) -> None:
    """Add the joint positions ``q`` as a root of one tree, and widen the ranges to take it in."""
    for j in range(len(q)):
        trees.ranges[LOW, j] = min(trees.ranges[LOW, j], q[j] - trees.ranges[BEYOND, j])
        trees.ranges[HIGH, j] = max(trees.ranges[HIGH, j], q[j] + trees.ranges[BEYOND, j])
    copy(trees.nodes[side, trees.counts[side]], q)
    _keep(trees, side, -1)


@typed_kernel
def grow(proof: CollisionChecker, trees: Trees, spacing: float, work: float) -> bool:
    """Grow the trees for a while, or until one is full. Return whether they have met.

    Args:
        proof: The world and the clearances.
        trees: The trees to grow.
        spacing: The greatest distance between a line's samples, as a share of the arm's size.
        work: About how much to do, in units of one exact distance.
    """
    counts = trees.counts
    room = trees.nodes.shape[1]
    spent = proof.sieve.work
    until = spent[0] + work
    while spent[0] < until and max(counts[0], counts[1]) < room:
        # The smaller tree is the one that is hemmed in, and needs the most tries.
        first = float(counts[0]) ** 4
        second = float(counts[1]) ** 4
        side = int(uniform(counts) * (first + second) < first)
        near = _sample(proof, trees, side)
        new = _step(proof, trees, side, trees.ranges[AIM], near, spacing)
        other = 0 * new - 1
        while new >= 0 and counts[1 - side] < room:
            other = _step(proof, trees, 1 - side, trees.nodes[side, new], other, spacing)
            if other < 0:
                break
            met = trees.nodes[1 - side, other]
            if not _squared(trees.ranges[WEIGHTS], met, trees.nodes[side, new]):
                counts[JOINED + side], counts[JOINED + 1 - side] = new, other
                return True
    return False


def branches(trees: Trees) -> tuple[list[int], list[int]]:
    """Return the nodes from the start to where the trees met, and those from there to a goal."""
    found: list[list[int]] = [[trees.counts.item(JOINED + side)] for side in (0, 1)]
    for side, branch in enumerate(found):
        while (parent := trees.parents.item(side, branch[-1])) >= 0:
            branch.append(parent)
    return found[0][::-1], found[1]


def cut(trees: Trees, side: int, node: int) -> None:
    """Drop a node whose line from its parent is not clear after all, and those that follow it."""
    count = trees.counts[side]
    parents = trees.parents[side, :count]
    gone = np.zeros(count + 1, bool)
    more = np.array([node])
    while len(more):
        gone[more] = True
        more = np.flatnonzero(gone[parents] & ~gone[:-1])
    nodes = np.flatnonzero(gone)
    trees.reaches[side, nodes], trees.keys[side, nodes // WIDTH, :, nodes % WIDTH] = 0.0, _FAR


def new_trees(ranges: Array, tips: Records, seed: int, room: int) -> Trees:
    """Return two trees that have no roots yet.

    Args:
        ranges: The rows LOW, HIGH, WEIGHTS and BEYOND, shape (4, n).
        tips: A read-only `BODY` record for each of the robot's tips.
        seed: The seed of the random samples.
        room: How many nodes each tree can hold. It must be a multiple of eight.
    """
    n = ranges.shape[1]
    own = np.empty((SQUARE + 2 * n, n))
    own[:AIM] = ranges
    return Trees(
        np.empty((2, room, n)),
        np.empty((2, room // WIDTH, n, WIDTH), np.float32),
        np.empty((2, room), np.int64),
        np.empty((2, room)),
        np.array([0, 0, 1 + 2654435761 * (seed % 2**31), 0, 0]),
        own,
        tips,
    )


def doubled(trees: Trees) -> Trees:
    """Return the same trees, with room for twice as many nodes."""
    each: list[Any] = [np.concatenate([rows, rows], axis=1) for rows in trees[:4]]
    return Trees._make([*each, *trees[4:]])
