"""Shortcuts shorten the draft of a path, a waypoint at a time, and add no corners.

Rounds take turns. One skips from each waypoint as far ahead as it can, and the next draws each
corner towards the line between its neighbours.
"""

import math
from typing import cast

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline
from arm_control.maths.linear import copy
from arm_control.maths.merging import merged
from arm_control.planning.paths.edges import CollisionChecker, is_clear
from arm_control.planning.paths.steps import reach
from arm_control.planning.paths.trees import AIM, ROUND, ROWS, TURN, Trees, uniform

# Moving a corner must save this share of its two lines' length.
_WORTH = 0.02
# There are this many rounds. Two more would gain 2% of the length, for 12% of the time.
_ROUNDS = 3
# A move of all joints goes between these shares of the way.
_LEAST = 0.1
_MOST = 0.8
# With more waypoints ahead than this, the first round skips to every other one only.
_MANY = 6
# A line may be bent so often. For plain integers, numba would compile `reach` once for each.
_STRAIGHT, _BENT = cast(list[int], np.arange(2))


@inline
def _apart(a: Array, b: Array) -> float:
    total = 1e-300
    for j in range(len(a)):
        total += (a[j] - b[j]) ** 2
    return math.sqrt(total)


@inline
def _gains(before: Array, corner: Array, after: Array, aim: Array) -> bool:
    """Return whether moving a corner to ``aim`` shortens its two lines by enough."""
    present = _apart(before, corner) + _apart(corner, after)
    return _apart(before, aim) + _apart(aim, after) < (1 - _WORTH) * present


@merged
def _skip(proof: CollisionChecker, trees: Trees, first: int, proving: bool) -> None:
    """Drop the waypoints between one and the farthest that a line from it can get to."""
    path, rows = trees.draft, trees.counts[ROWS]
    stride = 2 if rows > first + _MANY and not trees.counts[ROUND] else 1
    for last in range(rows - 1, first + 1, -stride):
        if reach(proof, trees, path[first], path[last], _STRAIGHT) and (
            not proving or is_clear(proof, path[first], path[last])
        ):
            for k in range(last, rows):
                copy(path[first + 1 + k - last], path[k])
            trees.counts[ROWS] -= last - first - 1
            return


@merged
def _polish(proof: CollisionChecker, trees: Trees, first: int, proving: bool) -> None:
    """Draw in the corner after a waypoint.

    Two moves take turns: of the outer joints alone, all the way, since they seldom matter; and of
    all joints, part of the way. An arm with more joints has more ways, and gets more attempts.
    """
    before, corner, after = trees.draft[first], trees.draft[first + 1], trees.draft[first + 2]
    aim = trees.ranges[AIM]
    for attempt in range(max((len(aim) + 1) // 2, 2)):
        along = _apart(before, corner) / (_apart(before, corner) + _apart(corner, after))
        share = _LEAST + (_MOST - _LEAST) * uniform(trees.counts)
        straight = len(aim) - 1 - int(uniform(trees.counts) * len(aim) / 2)
        for j in range(len(aim)):
            on_line = before[j] + along * (after[j] - before[j])
            moved = share if attempt % 2 else 1.0 * (j >= straight)
            aim[j] = corner[j] + moved * (on_line - corner[j])
        if (
            _gains(before, corner, after, aim)
            and reach(proof, trees, after, aim, _BENT)
            and _gains(before, corner, after, aim)
            and reach(proof, trees, before, aim, _STRAIGHT)
            and (not proving or (is_clear(proof, before, aim) and is_clear(proof, aim, after)))
        ):
            copy(corner, aim)


@merged
def shorten(proof: CollisionChecker, trees: Trees, proving: bool) -> bool:
    """Work on the draft's next waypoint. Return whether the shortening is finished.

    With ``proving``, each new line is proved free, and not only sampled.
    """
    counts = trees.counts
    turn = counts[TURN]
    counts[TURN] += 1
    if turn >= counts[ROWS] - 2:
        counts[ROUND], counts[TURN] = counts[ROUND] + 1, 0
        return bool(counts[ROUND] == _ROUNDS or counts[ROWS] == 2)
    if counts[ROUND] % 2:
        _polish(proof, trees, turn, proving)
    else:
        _skip(proof, trees, turn, proving)
    return False
