"""Many poses at once, each a row of seven: a position, and then a quaternion [x, y, z, w].

A step between two is a row of six: the shift, and then the rotation vector in root axes.
"""

import numpy as np

from arm_control.maths.arrays import Array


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


def _product(a: Array, b: Array) -> Array:
    (u, s), (v, t) = np.hsplit(a, [3]), np.hsplit(b, [3])
    return np.hstack([s * v + t * u + np.cross(u, v), s * t - (u * v).sum(axis=1, keepdims=True)])
