"""This module works on many poses at once.

A pose is a row of seven: a position, and then a quaternion [x, y, z, w]. A step between two poses
is a row of six: the shift, and then the rotation vector in root axes.
"""

import math

import numpy as np

from arm_control.maths.arrays import Array, Mask

SAME = 1e-6
"""Points that are within this distance, in m, count as one."""


def continuous(poses: Array) -> Array:
    """Return the same poses, with each quaternion's sign chosen to be near the one before."""
    turns = poses[:, 3:]
    flips = np.where((turns[1:] * turns[:-1]).sum(axis=1) < 0, -1.0, 1.0)
    return np.hstack([poses[:, :3], turns * np.cumprod(np.r_[1.0, flips])[:, None]])


def steps_between(poses: Array) -> Array:
    """Return the step from each of some `continuous` poses to the next."""
    turns = _product(poses[1:, 3:], poses[:-1, 3:] * [-1, -1, -1, 1])
    sines = np.linalg.norm(turns[:, :3], axis=1, keepdims=True)
    vectors = turns[:, :3] * 2 * np.arctan2(sines, turns[:, 3:]) / (sines + 1e-300)
    return np.hstack([np.diff(poses[:, :3], axis=0), vectors])


def stepped(poses: Array, steps: Array) -> Array:
    """Return each pose after its step."""
    halves = np.linalg.norm(steps[:, 3:], axis=1, keepdims=True) / 2
    turns = np.hstack([steps[:, 3:] * np.sinc(halves / np.pi) / 2, np.cos(halves)])
    return np.hstack([poses[:, :3] + steps[:, :3], _product(turns, poses[:, 3:])])


def thinned(poses: Array, lever: float, aside: float, apart: float) -> Array:
    """Return only the poses that shape a path.

    Args:
        poses: The poses, shape (count, 7).
        lever: The length that a radian counts as, in m.
        aside: A pose within this distance of the line between others is dropped, in m. It would
            only shrink the blends beside it.
        apart: A pose within this distance of the last is dropped, in m. It would only add a corner.
    """
    scale = np.repeat([1, 2 * lever], [3, 4])
    poses = poses[_bending(poses * scale, aside)]
    rows = (poses * scale).tolist()
    kept = [0]
    for k, row in enumerate(rows):
        if math.dist(row, rows[kept[-1]]) > apart:
            kept.append(k)
    # The last pose is met exactly, in place of one that is that near to it.
    kept = kept[:-1] or kept
    return poses[[*kept, -1] if math.dist(rows[-1], rows[kept[-1]]) > SAME else kept]


def _bending(rows: Array, aside: float) -> Mask:
    """Say which rows to keep (Douglas and Peucker), splitting all lines in each round."""
    kept = np.r_[True, _off_lines(rows[1:-1], rows[:-2], rows[2:]) > aside, True]
    doubtful = np.flatnonzero(~kept)
    while len(doubtful):
        ends = np.flatnonzero(kept)
        lines = ends.searchsorted(doubtful)
        worst = np.zeros(len(ends))
        offsets = _off_lines(rows[doubtful], rows[ends[lines - 1]], rows[ends[lines]])
        np.maximum.at(worst, lines, offsets)
        farthest = np.flatnonzero((offsets == worst[lines]) & (offsets > aside))
        kept[doubtful[farthest[np.unique(lines[farthest], return_index=True)[1]]]] = True
        doubtful = doubtful[(worst[lines] > aside) & ~kept[doubtful]]
    return np.asarray(kept)


def _off_lines(rows: Array, starts: Array, ends: Array) -> Array:
    """Return the distance of each row from its own line segment."""
    offsets = rows - starts
    lines = ends - starts
    shares = (offsets * lines).sum(axis=1) / ((lines * lines).sum(axis=1) + 1e-300)
    return np.asarray(np.linalg.norm(offsets - shares.clip(0, 1)[:, None] * lines, axis=1))


def _product(a: Array, b: Array) -> Array:
    """Return the quaternion product of each row of ``a`` with that of ``b``."""
    u, s = np.hsplit(a, [3])
    v, t = np.hsplit(b, [3])
    return np.hstack([s * v + t * u + np.cross(u, v), s * t - (u * v).sum(axis=1, keepdims=True)])
