"""The tip's pose along lines with rounded corners, or along an arc.

Distance is in metres. Where the tip turns more than it moves, a radian counts as ``lever`` metres.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_rotation_vector, to_rotation_vector

_SAME = 1e-6  # m between poses that count as one
_SHARPEST = math.radians(150)  # of a corner that is rounded: at a cusp the tip must stop anyway
_CUT = 5 / 32  # of the radius and the change of direction: how far a blend passes from its corner
_GAUSS = 1 / math.sqrt(12)  # of a stretch from its middle: the points of Gauss's quadrature


class Pose(NamedTuple):
    """A position, and a rotation matrix."""

    position: Array
    rotation: Array


class Shape(Protocol):
    """A path along which the tip need not stop. Its parameter runs from zero to ``length``."""

    length: float
    finest: float
    """The size of its smallest feature."""

    def pose(self, s: float) -> Pose:
        """Return the pose at a parameter."""

    def distances(self, s: Array) -> Array:
        """Return how far the tip has come at each of some rising parameters."""


class Lines:
    """Each corner is rounded within its radius, with no jump in curvature nor in its rate.

    A corner adds a ramp, which is rounded, to the line before it. So the tip is on the lines
    exactly wherever it is outside the radii.
    """

    def __init__(self, poses: list[Pose], radii: list[float], lever: float) -> None:
        self._poses, self._radii = poses, np.array([0.0, *radii, 0.0])
        self._ways = np.array([_way(a, b) for a, b in pairwise(poses)])
        self._lengths = np.array([_length(way, lever) for way in self._ways])
        self._headings = np.array([_heading(way, lever) for way in self._ways])
        self._corners = np.r_[0.0, np.cumsum(self._lengths)]
        self.length = float(self._corners[-1])
        bends = np.linalg.norm(np.diff(self._headings, axis=0), axis=1) > _SAME
        self.finest = float(np.min(self._radii[1:-1][bends], initial=self.length))

    def pose(self, s: float) -> Pose:
        """Return the pose at a distance along the lines as they are before rounding."""
        k, past = self._nearest_corner(s)
        radius, (position, rotation) = self._radii[k], self._poses[k]
        x = past / radius if abs(past) < radius else math.copysign(1.0, past)
        after = max(past, 0.0)
        if abs(x) < 1:
            after = radius * (5 + x * (16 + x * (15 + x * x * (x * x - 5)))) / 32
        for line, distance in ((k - 1, past - after), (k, after)):
            if distance and 0 <= line < len(self._ways):
                way = self._ways[line] * (distance / self._lengths[line])
                position, rotation = position + way[:3], from_rotation_vector(way[3:]) @ rotation
        return Pose(position, rotation)

    def distances(self, s: Array) -> Array:
        """A blend is shorter than the corner that it cuts."""
        middles, steps = (s[1:] + s[:-1]) / 2, np.diff(s)
        paces = sum(self._paces(middles + side * _GAUSS * steps) for side in (-1, 1)) / 2
        return np.r_[0.0, np.cumsum(paces * steps)]

    def _nearest_corner(self, s: float) -> tuple[int, float]:
        k = min(int(self._corners.searchsorted(s)), len(self._corners) - 1)
        k -= k > 0 and s - self._corners[k - 1] < self._corners[k] - s
        return k, s - self._corners[k]

    def _paces(self, s: Array) -> Array:
        k = np.rint(np.interp(s, self._corners, np.arange(len(self._corners)))).astype(int)
        x = ((s - self._corners[k]) / (self._radii[k] + 1e-300)).clip(-1, 1)
        share = ((8 + x * (15 + x * x * (3 * x * x - 10))) / 16)[:, None]
        headings = np.vstack([self._headings[:1], self._headings, self._headings[-1:]])
        return np.asarray(
            np.linalg.norm(headings[k] * (1 - share) + headings[k + 1] * share, axis=1)
        )


def runs(poses: list[Pose], blend: float, tolerance: float, lever: float) -> Iterator[Lines]:
    """Split lines at the corners where the tip must stop.

    A blend is shrunk to half of the shorter line beside it. A corner so gentle that the largest
    blend stays within ``tolerance`` of it gets that.
    """
    kept = poses[:1]
    for pose in poses[1:]:
        if _length(_way(kept[-1], pose), lever) > _SAME:
            kept.append(pose)
    ways, first, radii = [_way(a, b) for a, b in pairwise(kept)], 0, list[float]()
    for k, (before, after) in enumerate(pairwise(ways), 1):
        largest = min(_length(before, lever), _length(after, lever)) / 2
        change = float(np.linalg.norm(_heading(after, lever) - _heading(before, lever)))
        radius = largest if _CUT * largest * change <= tolerance else min(blend, largest)
        if change > 2 * math.sin(_SHARPEST / 2) or (radius < largest and radius <= 10 * tolerance):
            yield Lines(kept[first : k + 1], radii, lever)
            first, radii = k, []
        else:
            radii.append(radius)
    if ways:
        yield Lines(kept[first:], radii, lever)


class Arc:
    """The part of a circle from one pose, through a point, to another. The tip turns evenly."""

    def __init__(self, start: Pose, via: Array, end: Pose, lever: float) -> None:
        a, b = via - start.position, end.position - start.position
        normal = np.cross(a, b)
        if math.hypot(*normal) <= _SAME * max(math.hypot(*a), math.hypot(*b)):
            raise ArmControlError(
                "the start, via and target of an arc must be three points that are not in line"
            )
        self._spoke = -np.cross((a @ a) * b - (b @ b) * a, normal) / (2 * normal @ normal)
        self._side = np.cross(normal / math.hypot(*normal), self._spoke)
        last = b + self._spoke
        self._angle = math.atan2(last @ self._side, last @ self._spoke) % math.tau
        self._start, self._turn = start, _way(start, end)[3:]
        self.finest = math.hypot(*self._spoke) / 4
        self.length = max(self._angle * math.hypot(*self._spoke), lever * math.hypot(*self._turn))

    def pose(self, s: float) -> Pose:
        """Return the pose at a distance along it."""
        share = s / self.length
        angle = share * self._angle
        shift = (math.cos(angle) - 1) * self._spoke + math.sin(angle) * self._side
        rotation = from_rotation_vector(share * self._turn) @ self._start.rotation
        return Pose(self._start.position + shift, rotation)

    def distances(self, s: Array) -> Array:
        """Its parameter is the distance."""
        return s


def _way(start: Pose, end: Pose) -> Array:
    """The shift, and then the rotation vector."""
    turn = to_rotation_vector(end.rotation @ start.rotation.T)
    return np.concatenate([end.position - start.position, turn])


def _length(way: Array, lever: float) -> float:
    return max(math.hypot(*way[:3]), lever * math.hypot(*way[3:]))


def _heading(way: Array, lever: float) -> Array:
    """A unit vector of six: the shift for each metre, and the turn's axis for what is left."""
    shift, turn = way[:3] / _length(way, lever), lever * way[3:] / _length(way, lever)
    spare = max(1 - float(shift @ shift), 0.0)
    return np.concatenate([shift, turn * math.sqrt(spare) / (math.hypot(*turn) + 1e-300)])
