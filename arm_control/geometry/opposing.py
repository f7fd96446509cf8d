"""This module cuts pads from the parts of two fingers that oppose each other.

A fingertip that reaches past the other finger meets nothing, and so is no pad.
"""

import numpy as np

from arm_control.geometry.jaws import Jaws
from arm_control.geometry.pads import PAD_SHARE, Finger, Mechanism, Pad, Positions, pad_of
from arm_control.geometry.solids.hulls import clipped
from arm_control.geometry.world import SKIN
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import invert

# Fingers are compared at the nearest of these shares of their travel, which is within 4 degrees.
_SHARES = np.linspace(0, 1, 49)


def levelled(jaws: Jaws) -> Jaws:
    """Return jaws in which the pad of the longer finger, if one is, lies level with the other's."""
    nearest = min(_SHARES, key=lambda share: np.linalg.norm(np.subtract(*jaws.centres(share))))
    shifts = jaws.shifts(nearest)
    placed = list(zip(shifts, jaws.pads, strict=True))
    outward = np.sum([shift[:3, :3] @ pad.planes[0, :3] for shift, pad in placed], axis=0)
    if np.linalg.norm(outward) < 1:  # Fingers that point at each other meet with their tips.
        return jaws
    outward /= np.linalg.norm(outward)
    heights = [pad.corners(shift) @ outward for shift, pad in placed]
    short, long = np.argsort([each.max() for each in heights])
    if heights[long].max() - heights[short].max() < SKIN:
        return jaws
    planes = _between(outward, heights[short].min(), heights[short].max()) @ shifts[long]
    link = jaws.pads[long].link
    pads = list(jaws.pads)
    pads[long] = pad_of(link, jaws.mechanism.segment(link), planes) or pads[long]
    return Jaws(jaws.mechanism, (pads[0], pads[1]), jaws.travels)


def inner_pad(mechanism: Mechanism, finger: Finger) -> Pad | None:
    """Return the stretch of a finger that lies behind its pad, or None if it is jointed there."""
    link = finger.pad.link
    root = finger.pad.planes[0]
    planes = _between(root[:3], -root[3] - PAD_SHARE * finger.length, -root[3])
    return pad_of(link, mechanism.segment(link), planes)


def pad_of_hand(mechanism: Mechanism, jaw: Pad, closed: Positions, faces: Array) -> Pad | None:
    """Return the part of the hand's triangles that lies level with a closed jaw's pad, and near."""
    shift = mechanism.shift(jaw.link, closed)
    pose = shift @ jaw.solid.pose
    reach = 2 * float(np.linalg.norm(jaw.solid.half))
    for side in (*pose[:3, :3].T, *-pose[:3, :3].T):
        faces = clipped(faces, np.r_[side, reach - side @ pose[:3, 3]])
    return pad_of("", faces, jaw.planes @ invert(shift))


def _between(direction: Array, low: float, high: float) -> Array:
    """Return the two planes that keep what lies between two heights along a direction, in m."""
    return np.array([[*direction, -low], [*-direction, high]])
