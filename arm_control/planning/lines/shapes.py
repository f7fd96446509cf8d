"""This module gives the tip's pose along lines with rounded corners, or along an arc.

Distance is in metres. Where the tip turns on the spot, a radian counts as ``lever`` metres.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.planning.lines.poses import SAME, stepped, steps_between, thinned

TOLERANCE = 5e-5
"""The tip may pass this far from its path, in m, even with no blend."""
PER_FEATURE = 6
"""A blend's radius gets this many samples. A cubic through them is then good to a micron."""
# A point within this distance of a line, in m, adds nothing to it.
_ON_THE_WAY = TOLERANCE / 10
# No sharper corner than this is rounded, since at a cusp the tip must stop anyway.
_SHARPEST = math.radians(150)
# A blend passes its corner at this share of its radius times the change of direction.
_CUT = 5 / 32
# The points of Gauss's quadrature lie this share of a stretch from its middle.
_GAUSS = 1 / math.sqrt(12)
# A tool that moves less than this share of the lever for each radian stays in its own bulk.
_ON_THE_SPOT = 0.1


class Shape(Protocol):
    """A shape is a path along which the tip need not stop. Its parameter is 0 to ``length``."""

    length: float
    moving: tuple[float, float]
    """The tip moves at least this share of the distance, the rest being turning.

    The second value is the parameter at which the share is least.
    """

    def poses(self, s: Array) -> Array:
        """Return the pose at each parameter."""

    def distances(self, s: Array) -> Array:
        """Return how far the tip has come at each of some rising parameters."""

    def spacing(self) -> tuple[Array, Array]:
        """Return the bounds of some stretches, and how far apart samples may be in each."""


class Lines:
    """This `Shape` is straight lines, with each corner rounded within its radius.

    There is no jump in the curvature, nor in its rate. A corner adds a rounded ramp to the line
    before it, so the tip is exactly on the lines wherever it is outside the radii. The tip may pass
    gentle corners at a distance of ``tolerance``.
    """

    def __init__(self, poses: Array, radii: Array, lever: float, tolerance: float) -> None:
        self._poses = poses
        self.radii = np.r_[0.0, radii, 0.0]
        self.lever = lever
        self.tolerance = tolerance
        steps = steps_between(poses)
        lengths = _lengths(steps, lever)
        self.headings = _headings(steps, lever)
        self._rates = np.pad(steps / lengths[:, None], ((1, 1), (0, 0)))
        self.corners = np.r_[0.0, np.cumsum(lengths)]
        """This array has the parameter of each pose."""
        self.length = float(self.corners[-1])
        shifts = np.linalg.norm(steps[:, :3], axis=1)
        shares = np.where(shifts > tolerance, shifts / lengths, 1.0)
        self.moving = float(shares.min()), float(self.corners[shares.argmin()])

    def poses(self, s: Array) -> Array:
        """Return the poses at distances along the lines as they are before rounding."""
        k, past, x = self._nearest_corners(s)
        ramp = self.radii[k] * (5 + x * (16 + x * (15 + x * x * (x * x - 5)))) / 32
        after = np.where(np.abs(x) < 1, ramp, np.maximum(past, 0.0))
        before = stepped(self._poses[k], self._rates[k] * (past - after)[:, None])
        return stepped(before, self._rates[k + 1] * after[:, None])

    def distances(self, s: Array) -> Array:
        """Return the arc length at each parameter.

        A blend is shorter than the corner that it cuts.
        """
        paces = np.linalg.norm(self._headings_at(gauss_points(s)), axis=1)
        return summed(paces, s)

    def spacing(self) -> tuple[Array, Array]:
        """Return stretches and their sample spacing, which is close only in blends that bend."""
        bends = np.linalg.norm(np.diff(self._rates, axis=0), axis=1) > SAME
        bounds = np.column_stack([self.corners - self.radii, self.corners + self.radii])
        sizes = np.full(bounds.shape, np.inf)
        sizes[1:-1, 0] = np.where(bends, self.radii / PER_FEATURE, np.inf)[1:-1]
        return np.maximum.accumulate(bounds.ravel()), sizes.ravel()[:-1]

    def _nearest_corners(self, s: Array) -> tuple[NDArray[np.intp], Array, Array]:
        """Return each parameter's corner, and how far past that it is, in m and in radii.

        The last is clipped to ±1.
        """
        k = np.rint(np.interp(s, self.corners, np.arange(len(self.corners)))).astype(int)
        past = s - self.corners[k]
        return k, past, (past / (self.radii[k] + 1e-200)).clip(-1, 1)

    def _headings_at(self, s: Array) -> Array:
        k, _, x = self._nearest_corners(s)
        share = ((8 + x * (15 + x * x * (3 * x * x - 10))) / 16)[:, None]
        headings = np.pad(self.headings, ((1, 1), (0, 0)), "edge")
        return np.asarray(headings[k] * (1 - share) + headings[k + 1] * share)


def runs(poses: Array, blend: float, tolerance: float, lever: float) -> Iterator[Lines]:
    """Split lines at the corners where the tip must stop, and yield each run between two stops.

    Args:
        poses: The poses to pass through, shape (count, 7).
        blend: The radius within which a corner is rounded, in m. It is shrunk to half of the
            shorter line beside the corner.
        tolerance: A corner so gentle that the largest blend stays this near to it gets that blend,
            in m.
        lever: The length that a radian counts as, in m.
    """
    poses = thinned(poses, lever, _ON_THE_WAY, TOLERANCE / 2)
    steps = steps_between(poses)
    lengths = _lengths(steps, lever)
    largest = np.minimum(lengths[1:], lengths[:-1]) / 2
    change = np.linalg.norm(np.diff(_headings(steps, lever), axis=0), axis=1)
    radii = np.where(_CUT * largest * change <= tolerance, largest, np.minimum(blend, largest))
    stops = (change > 2 * math.sin(_SHARPEST / 2)) | ((radii < largest) & (radii <= 10 * tolerance))
    cut = max(tolerance, _CUT * blend)
    if not len(steps):
        return
    for first, last in pairwise([0, *np.flatnonzero(stops) + 1, len(steps)]):
        yield Lines(poses[first : last + 1], radii[first : last - 1], lever, cut)


class Arc:
    """This `Shape` is a circular arc from one pose, through a point, to another pose.

    The tool turns evenly on the way. Three points in line raise `ArmControlError`.
    """

    def __init__(self, poses: Array, lever: float) -> None:
        a, b = poses[1:, :3] - poses[0, :3]
        normal = np.cross(a, b)
        if math.hypot(*normal) <= SAME * max(math.hypot(*a), math.hypot(*b)):
            raise ArmControlError(
                "the start, via and target of an arc must be three points that are not in line"
            )
        self._spoke = -np.cross((a @ a) * b - (b @ b) * a, normal) / (2 * normal @ normal)
        self._side = np.cross(normal / math.hypot(*normal), self._spoke)
        last = b + self._spoke
        self._angle = math.atan2(last @ self._side, last @ self._spoke) % math.tau
        self._start = poses[:1]
        self._turn = steps_between(poses[::2])[0, 3:]
        shift = self._angle * math.hypot(*self._spoke)
        self.length = float(_lengths(np.array([[shift, 0, 0, *self._turn]]), lever)[0])
        self.moving = shift / self.length, 0.0

    def poses(self, s: Array) -> Array:
        """Return the poses at distances along the arc."""
        shares = s[:, None] / self.length
        angles = shares * self._angle
        shifts = (np.cos(angles) - 1) * self._spoke + np.sin(angles) * self._side
        return stepped(self._start, np.hstack([shifts, shares * self._turn]))

    def distances(self, s: Array) -> Array:
        """Return ``s`` itself, since an arc's parameter is the distance."""
        return s

    def spacing(self) -> tuple[Array, Array]:
        """Return one stretch and its sample spacing, with a quarter of a radian as a feature."""
        return np.array([0, self.length]), np.array([self.length / self._angle / 4 / PER_FEATURE])


def gauss_points(s: Array) -> Array:
    """Return two parameters in each stretch between rising ones, at which `summed` takes rates."""
    middles = (s[1:] + s[:-1]) / 2
    steps = np.diff(s)
    return np.concatenate([middles - _GAUSS * steps, middles + _GAUSS * steps])


def summed(rates: Array, s: Array) -> Array:
    """Return the integral up to each of some parameters, given the rates at `gauss_points`."""
    return np.r_[0.0, np.cumsum(rates.reshape(2, -1).mean(axis=0) * np.diff(s))]


def _lengths(steps: Array, lever: float) -> Array:
    """Return how far the tip moves in each step.

    A step that turns on the spot counts as longer, by up to ``lever`` for each radian.
    """
    shifts, angles = np.linalg.norm(steps.reshape(-1, 2, 3), axis=2).T
    return np.asarray(np.maximum(shifts, shifts + lever * angles - shifts / _ON_THE_SPOT))


def _headings(steps: Array, lever: float) -> Array:
    """Return unit vectors of six: the shift for each metre, and the turn's axis for the rest."""
    shifts = steps[:, :3] / _lengths(steps, lever)[:, None]
    turns = steps[:, 3:]
    spare = np.sqrt((1 - (shifts * shifts).sum(axis=1)).clip(0))
    axes = turns / (np.linalg.norm(turns, axis=1, keepdims=True) + 1e-300)
    return np.hstack([shifts, axes * spare[:, None]])
