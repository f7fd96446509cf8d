"""The tip's pose along lines with rounded corners, or along an arc.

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
"""How far from its path the tip may pass unasked, m."""
PER_FEATURE = 6
"""How many samples a blend's radius gets: a cubic through them is then good to a micron."""
_ON_THE_WAY = TOLERANCE / 10  # m from a line, within which a point adds nothing to it
_SHARPEST = math.radians(150)  # of a corner that is rounded: at a cusp the tip must stop anyway
_CUT = 5 / 32  # of the radius and the change of direction: how far a blend passes from its corner
_GAUSS = 1 / math.sqrt(12)  # of a stretch from its middle: the points of Gauss's quadrature
_ON_THE_SPOT = 0.1  # of the lever, for each radian: a tool that moves less stays in its own bulk


class Shape(Protocol):
    """A path along which the tip need not stop. Its parameter runs from zero to ``length``."""

    length: float
    moving: tuple[float, float]
    """The least share of the distance that the tip moves, the rest being turning; and where."""

    def poses(self, s: Array) -> Array:
        """Return the pose at each parameter."""

    def distances(self, s: Array) -> Array:
        """Return how far the tip has come at each of some rising parameters."""

    def spacing(self) -> tuple[Array, Array]:
        """Return the bounds of some stretches, and how far apart samples may be in each."""


class Lines:
    """Each corner is rounded within its radius, with no jump in curvature nor in its rate.

    A corner adds a ramp, which is rounded, to the line before it. So the tip is on the lines
    exactly wherever it is outside the radii. It may pass gentle corners at ``tolerance``.
    """

    def __init__(self, poses: Array, radii: Array, lever: float, tolerance: float) -> None:
        self._poses, self.radii = poses, np.r_[0.0, radii, 0.0]
        self.lever, self.tolerance = lever, tolerance
        steps = steps_between(poses)
        lengths, self.headings = _lengths(steps, lever), _headings(steps, lever)
        self._rates = np.pad(steps / lengths[:, None], ((1, 1), (0, 0)))
        self.corners = np.r_[0.0, np.cumsum(lengths)]
        """The parameter of each pose."""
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
        """A blend is shorter than the corner that it cuts."""
        paces = np.linalg.norm(self._headings_at(gauss_points(s)), axis=1)
        return summed(paces, s)

    def spacing(self) -> tuple[Array, Array]:
        """Only the blends that change something need close samples."""
        bends = np.linalg.norm(np.diff(self._rates, axis=0), axis=1) > SAME
        bounds = np.column_stack([self.corners - self.radii, self.corners + self.radii])
        sizes = np.full(bounds.shape, np.inf)
        sizes[1:-1, 0] = np.where(bends, self.radii / PER_FEATURE, np.inf)[1:-1]
        return np.maximum.accumulate(bounds.ravel()), sizes.ravel()[:-1]

    def _nearest_corners(self, s: Array) -> tuple[NDArray[np.intp], Array, Array]:
        """Each parameter's corner, how far past that it is, and the same in radii up to one."""
        k = np.rint(np.interp(s, self.corners, np.arange(len(self.corners)))).astype(int)
        past = s - self.corners[k]
        return k, past, (past / (self.radii[k] + 1e-200)).clip(-1, 1)

    def _headings_at(self, s: Array) -> Array:
        k, _, x = self._nearest_corners(s)
        share = ((8 + x * (15 + x * x * (3 * x * x - 10))) / 16)[:, None]
        headings = np.pad(self.headings, ((1, 1), (0, 0)), "edge")
        return np.asarray(headings[k] * (1 - share) + headings[k + 1] * share)


def runs(poses: Array, blend: float, tolerance: float, lever: float) -> Iterator[Lines]:
    """Split lines at the corners where the tip must stop.

    A blend is shrunk to half of the shorter line beside it. A corner so gentle that the largest
    blend stays within ``tolerance`` of it gets that.
    """
    poses = thinned(poses, lever, _ON_THE_WAY, TOLERANCE / 2)
    steps = steps_between(poses)
    lengths = _lengths(steps, lever)
    largest = np.minimum(lengths[1:], lengths[:-1]) / 2
    change = np.linalg.norm(np.diff(_headings(steps, lever), axis=0), axis=1)
    radii = np.where(_CUT * largest * change <= tolerance, largest, np.minimum(blend, largest))
    stops = (change > 2 * math.sin(_SHARPEST / 2)) | ((radii < largest) & (radii <= 10 * tolerance))
    cut = max(tolerance, _CUT * blend)
    for first, last in pairwise([0, *np.flatnonzero(stops) + 1, len(steps)]) if len(steps) else ():
        yield Lines(poses[first : last + 1], radii[first : last - 1], lever, cut)


class Arc:
    """The part of a circle from one pose, through a point, to another. The tip turns evenly."""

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
        self._start, self._turn = poses[:1], steps_between(poses[::2])[0, 3:]
        shift = self._angle * math.hypot(*self._spoke)
        self.length = float(_lengths(np.array([[shift, 0, 0, *self._turn]]), lever)[0])
        self.moving = shift / self.length, 0.0

    def poses(self, s: Array) -> Array:
        """Return the poses at distances along it."""
        shares = s[:, None] / self.length
        angles = shares * self._angle
        shifts = (np.cos(angles) - 1) * self._spoke + np.sin(angles) * self._side
        return stepped(self._start, np.hstack([shifts, shares * self._turn]))

    def distances(self, s: Array) -> Array:
        """Its parameter is the distance."""
        return s

    def spacing(self) -> tuple[Array, Array]:
        """A quarter of a radian of it counts as a feature."""
        return np.array([0, self.length]), np.array([self.length / self._angle / 4 / PER_FEATURE])


def gauss_points(s: Array) -> Array:
    """Return two parameters in each stretch between rising ones, at which `summed` takes rates."""
    middles, steps = (s[1:] + s[:-1]) / 2, np.diff(s)
    return np.concatenate([middles - _GAUSS * steps, middles + _GAUSS * steps])


def summed(rates: Array, s: Array) -> Array:
    """Return the integral up to each of some parameters, given the rates at `gauss_points`."""
    return np.r_[0.0, np.cumsum(rates.reshape(2, -1).mean(axis=0) * np.diff(s))]


def _lengths(steps: Array, lever: float) -> Array:
    """How far the tip moves; or more, by up to a lever for each radian, if it turns on the spot."""
    shifts, angles = np.linalg.norm(steps.reshape(-1, 2, 3), axis=2).T
    return np.asarray(np.maximum(shifts, shifts + lever * angles - shifts / _ON_THE_SPOT))


def _headings(steps: Array, lever: float) -> Array:
    """Unit vectors of six: the shift for each metre, and the turn's axis for what is left."""
    shifts, turns = steps[:, :3] / _lengths(steps, lever)[:, None], steps[:, 3:]
    spare = np.sqrt((1 - (shifts * shifts).sum(axis=1)).clip(0))
    axes = turns / (np.linalg.norm(turns, axis=1, keepdims=True) + 1e-300)
    return np.hstack([shifts, axes * spare[:, None]])
