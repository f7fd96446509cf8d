"""Shortcuts shorten a path, and add no corners. The work stops after a while, and can go on."""

import math

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, routine, typed_kernel
from arm_control.maths.linear import copy
from arm_control.maths.signatures import Indices, Matrix
from arm_control.planning.paths.edges import CollisionChecker, is_clear
from arm_control.planning.paths.samples import samples_are_clear
from arm_control.planning.paths.trees import AIM, Trees, uniform

ROWS, ROUND, TURN = range(3)
"""A shortening's progress is how many rows of the path are left, its round, and its waypoint."""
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
    """Return whether moving a corner to ``aim`` shortens its two lines by enough."""
    present = _apart(before, corner) + _apart(corner, after)
    return _apart(before, aim) + _apart(aim, after) < (1 - _WORTH) * present


@routine
def _passes(
    proof: CollisionChecker, start: Array, end: Array, spacing: float, proving: bool
) -> bool:
    return samples_are_clear(proof, start, end, spacing) and (
        not proving or is_clear(proof, start, end)
    )


@typed_kernel
def shorten(
    proof: CollisionChecker,
    trees: Trees,
    path: Matrix,
    progress: Indices,
    how: tuple[float, bool],
    work: float,
) -> bool:
    """Shorten a path in place for a while. Return whether that is finished.

    Rounds take turns. One skips from each waypoint as far ahead as it can, and the next draws each
    corner towards the line between its neighbours: first the outer joints alone, all the way, since
    they seldom matter; and then all joints, part of the way.

    Args:
        proof: The world and the clearances.
        trees: The search's trees, for their random state and scratch.
        path: The waypoints in joint space, rad or m, shape (k, n).
        progress: The ROWS, ROUND and TURN at which to go on, which are updated.
        how: The samples' spacing as a share of the arm's size, and whether to prove lines too.
        work: About how much to do, in units of one exact distance.
    """
    spacing, proving = how
    until = proof.sieve.work[0] + work
    aim = trees.ranges[AIM]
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
            before = path[turn]
            corner = path[turn + 1]
            after = path[turn + 2]
            for attempt in range(3):
                along = _apart(before, corner) / (_apart(before, corner) + _apart(corner, after))
                share = 0.1 + 0.6 * uniform(trees.counts)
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
