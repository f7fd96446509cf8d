"""This is RRT-Connect (Kuffner and LaValle, 2000), over lines that are checked at samples."""

import math

from arm_control.maths.arrays import Array
from arm_control.maths.jit import routine
from arm_control.maths.merging import merged
from arm_control.planning.paths.edges import CollisionChecker
from arm_control.planning.paths.steps import aim_back, reach, way_back
from arm_control.planning.paths.trees import (
    AIM,
    HIGH,
    JOINED,
    LOW,
    Trees,
    is_full,
    keep,
    nearest,
    squared_distance,
    uniform,
)

# The longest step is this long, in the metric's units.
_RANGE = 0.6
# Each failure shrinks a node's steps by this factor, down to this share of the longest.
_SHRINKING = 0.9
_SMALLEST = 0.1
# At most this share of the turns are retreats, and the rest are steps towards a random sample.
_RETREATING = 0.8
# Retreats are half as common in a tree of this many nodes, since they have not helped it so far.
_LARGE = 200
# This exponent favours new nodes for a retreat, since they are at the tree's frontier.
_RECENT = 0.1
# A retreat has at most this many steps, and ends at one that is shorter than this.
_STEPS = 2
_STUCK = 0.02 * _RANGE
# These say how often a step may be bent, and by what share of the longest step it must then have
# got nearer to its aim: in a retreat, towards a sample, and towards the other tree.
_BACK = 5, -math.inf
_OUT = 1, -math.inf
_ACROSS = 2, 1 / 3


@routine
def _step(
    proof: CollisionChecker,
    trees: Trees,
    side: int,
    near: int,
    aim: Array,
    how: tuple[int, float],
) -> int:
    """Add a node on the way from ``near`` to ``aim``. Return it, or -1 if the way is blocked.

    ``how`` is how often the step may be bent, and the share of the longest that it must gain.
    """
    bends, progress = how
    longest = _RANGE * trees.reaches[side, near]
    proof.sieve.work[0] += 0.5
    if not longest or is_full(trees):
        return -1
    start, end = trees.nodes[side, near], trees.nodes[side, trees.counts[side]]
    length = math.sqrt(squared_distance(trees, start, aim))
    for j in range(len(aim)):
        end[j] = aim[j] if length <= longest else start[j] + longest / length * (aim[j] - start[j])
    if reach(proof, trees, start, end, bends):
        left = math.sqrt(squared_distance(trees, end, aim))
        if not left or left < length - progress * longest:
            return keep(trees, side, near)
    trees.reaches[side, near] = max(_SHRINKING * trees.reaches[side, near], _SMALLEST)
    return -1


@merged
def _retreat(proof: CollisionChecker, trees: Trees, side: int) -> int:
    """Draw a tip back from one of a tree's nodes. Return the last new node, or -1."""
    near = int(uniform(trees.counts) ** _RECENT * trees.counts[side])
    tip = int(uniform(trees.counts) * len(trees.tips))
    way = way_back(proof, trees, trees.nodes[side, near], tip)
    new = -1
    for _ in range(_STEPS):
        aim_back(proof, trees, trees.nodes[side, near], tip, way)
        if squared_distance(trees, trees.nodes[side, near], trees.ranges[AIM]) < _STUCK**2:
            break
        near = _step(proof, trees, side, near, trees.ranges[AIM], _BACK)
        if near < 0:
            break
        new = near
    return new


@merged
def _explore(proof: CollisionChecker, trees: Trees, side: int) -> int:
    """Step towards a random sample from a tree's nearest node. Return the new node, or -1."""
    aim, low, high = trees.ranges[AIM], trees.ranges[LOW], trees.ranges[HIGH]
    for j in range(len(aim)):
        aim[j] = low[j] + uniform(trees.counts) * (high[j] - low[j])
    near = nearest(proof, trees, side, aim)
    return _step(proof, trees, side, near, aim, _OUT)


@merged
def _connect(proof: CollisionChecker, trees: Trees, side: int, node: int) -> bool:
    """Step from a node to the other tree's nearest, and return whether it was reached."""
    other = nearest(proof, trees, 1 - side, trees.nodes[side, node])
    aim = trees.nodes[1 - side, other]
    while node >= 0 and squared_distance(trees, trees.nodes[side, node], aim):
        node = _step(proof, trees, side, node, aim, _ACROSS)
    trees.counts[JOINED + side], trees.counts[JOINED + 1 - side] = node, other
    return node >= 0


@merged
def grow(proof: CollisionChecker, trees: Trees) -> bool:
    """Grow one of the trees, and try to join it to the other. Return whether they have met."""
    counts = trees.counts
    # The smaller tree is the one that is hemmed in, and needs the most tries.
    first, second = float(counts[0]) ** 4, float(counts[1]) ** 4
    side = int(uniform(counts) * (first + second) < first)
    if uniform(counts) < _RETREATING * _LARGE / (_LARGE + counts[side]):
        new = _retreat(proof, trees, side)
    else:
        new = _explore(proof, trees, side)
    return new >= 0 and _connect(proof, trees, side, new)
