"""Shortcuts shorten the draft of a path, a waypoint at a time, and add no corners.

Rounds take turns. One skips from each waypoint as far ahead as it can, and the next draws each
corner towards the line between its neighbours.
"""

import math

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline
from arm_control.maths.linear import copy
from arm_control.planning.paths.edges import CollisionChecker, is_clear
from arm_control.planning.paths.steps import reach
from arm_control.planning.paths.trees import AIM, ROUND, ROWS, TURN, Trees, uniform

_WORTH = 0.01  # of its two lines' length, that moving a corner must save
_POLISHES = 1  # rounds. Another would gain 2% of the length, for 7% of the time.
_ATTEMPTS = 3
_BENDS = 1
_LO = 0.1
_HI = 0.7
_OUTER = 0.6
_MANY = 6
_ODD = 1


@inline
def _apart(a: Array, b: Array) -> float:
    total = 1e-300
    for j in range(len(a)):
        total += (a[j] - b[j]) ** 2
    return math.sqrt(total)


@inline
def _gains(proof, before: Array, corner: Array, after: Array, aim: Array) -> bool:
    """Return whether moving a corner to ``aim`` shortens its two lines by enough."""
    present = _apart(before, corner) + _apart(corner, after)
    return _apart(before, aim) + _apart(aim, after) < (1 - _WORTH) * present


@inline
def _skip(proof: CollisionChecker, trees: Trees, first: int, proving: bool) -> None:
    """Drop the waypoints between one and the farthest that a line from it can get to."""
    path, rows = trees.draft, trees.counts[ROWS]
    stride = 2 if rows > first + _MANY and not trees.counts[ROUND] else 1
    for last in range(rows - 1, first + 1, -stride):
        if reach(proof, trees, path[first], path[last], 0 * last) and (
            not proving or is_clear(proof, path[first], path[last])
        ):
            for k in range(last, rows):
                copy(path[first + 1 + k - last], path[k])
            trees.counts[ROWS] -= last - first - 1
            return


@inline
def _polish(proof: CollisionChecker, trees: Trees, first: int, proving: bool) -> None:
    """Draw in the corner after a waypoint."""
    before, corner, after = trees.draft[first], trees.draft[first + 1], trees.draft[first + 2]
    aim = trees.ranges[AIM]
    for attempt in range(int(_ATTEMPTS)):
        along = _apart(before, corner) / (_apart(before, corner) + _apart(corner, after))
        share = _LO + (_HI - _LO) * uniform(trees.counts)
        straight = len(aim) - 1 - int(uniform(trees.counts) * len(aim) * _OUTER)
        for j in range(len(aim)):
            on_line = before[j] + along * (after[j] - before[j])
            moved = share if attempt % 2 == int(_ODD) or _ODD >= 2 else 1.0 if j >= straight else 0.0
            aim[j] = corner[j] + moved * (on_line - corner[j])
        if (
            _gains(proof, before, corner, after, aim)
            and reach(proof, trees, after, aim, int(_BENDS))
            and _gains(proof, before, corner, after, aim)
            and reach(proof, trees, before, aim, 0 * first)
            and (not proving or (is_clear(proof, before, aim) and is_clear(proof, aim, after)))
        ):
            copy(corner, aim)


@inline
def shorten(proof: CollisionChecker, trees: Trees, proving: bool) -> bool:
    """Work on the draft's next waypoint. Return whether the shortening is finished.

    With ``proving``, each new line is proved free, and not only sampled.
    """
    counts = trees.counts
    turn = counts[TURN]
    counts[TURN] += 1
    if turn >= counts[ROWS] - 2:
        counts[ROUND], counts[TURN] = counts[ROUND] + 1, 0
        return bool(counts[ROUND] > 2 * int(_POLISHES) or counts[ROWS] == 2)
    if counts[ROUND] % 2:
        _polish(proof, trees, turn, proving)
    else:
        _skip(proof, trees, turn, proving)
    return False
