"""Shortening a path, with no more corners than it had. It stops after some work, and can go on."""

import math

import numpy as np
from numpy.typing import NDArray

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, kernel, routine
from arm_control.maths.linear import copy
from arm_control.planning.paths.edges import Proof, is_clear
from arm_control.planning.paths.samples import seems_clear
from arm_control.planning.paths.trees import AIM, Trees, uniform

ROWS, ROUND, TURN = range(3)
"""The places in a shortening's progress: how many rows of the path are left, and where it is."""
_WORTH = 0.01  # of its two lines' length, that moving a corner must save
_POLISHES = 1  # rounds. Another would gain 2% of the length, for 7% of the time.


@inline
def _apart(a: Array, b: Array) -> float:
    total = 1e-300
    for j in range(len(a)):
        total += (a[j] - b[j]) ** 2
    return math.sqrt(total)


@inline
def _gains(before: Array, corner: Array, after: Array, aim: Array) -> bool:
    present = _apart(before, corner) + _apart(corner, after)
    return _apart(before, aim) + _apart(aim, after) < (1 - _WORTH) * present


@routine
def _passes(proof: Proof, start: Array, end: Array, spacing: float, proving: bool) -> bool:
    return seems_clear(proof, start, end, spacing) and (not proving or is_clear(proof, start, end))


@kernel
def shorten(
    proof: Proof, trees: Trees, path: Array, progress: NDArray[np.int64],
    how: tuple[float, bool], work: float,
) -> bool:  # fmt: skip
    """Return whether it is done. ``how`` is the samples' spacing, and whether to prove lines too.

    Rounds take turns. One skips from each waypoint as far ahead as it can, and the next draws each
    corner towards the line between its neighbours: first the outer joints alone, all the way, since
    they seldom matter; and then all joints, part of the way.
    """
    spacing, proving = how
    until, aim = proof.sieve.work[0] + work, trees.ranges[AIM]
    while proof.sieve.work[0] < until:
        rows, turn = progress[ROWS], progress[TURN]
        progress[TURN] += 1
        if turn >= rows - 2:
            progress[ROUND], progress[TURN] = progress[ROUND] + 1, 0
            if progress[ROUND] > 2 * _POLISHES or rows == 2:
                return True
        elif progress[ROUND] % 2 == 0:
            for last in range(
                rows - 1, turn + 1, -2 if rows > turn + 6 and not progress[ROUND] else -1
            ):
                if _passes(proof, path[turn], path[last], spacing, proving):
                    for k in range(last, rows):
                        copy(path[turn + 1 + k - last], path[k])
                    progress[ROWS] -= last - turn - 1
                    break
        else:
            before, corner, after = path[turn], path[turn + 1], path[turn + 2]
            for attempt in range(3):
                along, share = (
                    _apart(before, corner) / (_apart(before, corner) + _apart(corner, after)),
                    0.1 + 0.6 * uniform(trees.counts),
                )
                straight = len(aim) - 1 - int(uniform(trees.counts) * len(aim) * 0.6)
                for j in range(len(aim)):
                    on_line = before[j] + along * (after[j] - before[j])
                    moved = share if attempt % 2 else 1.0 if j >= straight else 0.0
                    aim[j] = corner[j] + moved * (on_line - corner[j])
                if (
                    _gains(before, corner, after, aim)
                    and _passes(proof, before, aim, spacing, proving)
                    and _passes(proof, after, aim, spacing, proving)
                ):
                    copy(corner, aim)
    return False
