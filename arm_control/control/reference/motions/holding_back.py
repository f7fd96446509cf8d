"""What limits and obstacles leave of a velocity. They take parts of it away, and add none.

A velocity is given by its parts, which are the joints' own or the tip's along and about three axes.
The nearest allowed joint velocities would not do: they swing a whole arm to gain a millimetre.
"""

import math

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.scales import STILL
from arm_control.planning.timing.tracking import keep_within

RATE = 7.5
"""The last gap to a limit closes at this rate, in 1/s, and so does an error of a held pose.

It is a quarter of the rate at which the slowest drives, at 30 Hz, are commanded.
"""
# A part that meets a surface at less than this angle, in rad, runs along it. The surface's
# direction is known no better, since it was found for the arm and not for the lead point.
_ALONG = 0.05
# The solver stops within a thousandth of its unit, so it gets speeds in mm/s and mrad/s.
_FINE = 1e-3
# A part that moves the joints by under this share of what another does is one that the arm lacks.
_NEGLIGIBLE = 1e-4


def share_within(velocity: Array, rows: Array, most: Array) -> float:
    """Return the largest share of a velocity, up to 1, that keeps within positive ``most``."""
    return float(1 / (rows @ velocity / most).max(initial=1.0))


def free_parts(parts: Array, rows: Array, most: Array) -> Array:
    """Return what dampers leave of a velocity's parts, for which ``rows`` are given.

    A damper that still lets the arm move slows the velocity as a whole. One that would bring it to
    rest takes away the parts that head into it, so that the others slide along.
    """
    met = most < STILL
    walls, room = rows[met], np.maximum(most[met], 0.0)
    if (walls @ parts > room).any():
        along = np.abs(walls) < _ALONG * np.linalg.norm(walls, axis=1, keepdims=True)
        parts = _nearest_between(parts, parts, np.where(along, 0.0, walls), room)
        bend = nearest(parts, walls, room) - parts
        parts = parts + bend / max(math.hypot(*bend) / (_ALONG * math.hypot(*parts) + 1e-12), 1.0)
    return parts * share_within(parts, rows[~met], most[~met])


def retreat(ahead: Array, resolution: Array, rows: Array, most: Array) -> Array:
    """Return joint velocities that draw a point back to the arm, until it is no longer too far in.

    Protection reports an obstacle only once the arm heads for it, and a lead point is ahead. If it
    stayed there, the arm would strain after it and never arrive.

    Args:
        ahead: The point's joint positions less the arm's, in rad or m, shape (n,).
        resolution: The joint velocities for each part, as columns.
        rows: The dampers' rows for the joints, shape (k, n).
        most: Their bounds, shape (k,).
    """
    back = -RATE * np.linalg.lstsq(resolution, ahead, rcond=_NEGLIGIBLE)[0]
    rows = rows @ resolution
    best = np.minimum(rows * back, 0.0).sum(axis=1)
    return np.asarray(resolution @ _nearest_between(0 * back, back, rows, np.maximum(most, best)))


def _nearest_between(parts: Array, ends: Array, rows: Array, most: Array) -> Array:
    """Return the nearest allowed parts, of which each lies between zero and its end."""
    lower, upper = np.minimum(ends, 0.0), np.maximum(ends, 0.0)
    each = np.eye(len(parts))
    rows = np.vstack([each, -each, rows * (ends != 0)])
    return np.asarray(nearest(parts, rows, np.r_[upper, -lower, most]).clip(lower, upper))


def nearest(parts: Array, rows: Array, most: Array) -> Array:
    """Return the parts nearest to some that keep ``rows @ parts <= most``."""
    scaled = parts / _FINE
    keep_within(np.eye(len(parts)), np.ascontiguousarray(rows), most / _FINE, scaled)
    return scaled * _FINE
