"""This module fits one smooth curve in place of many short lines.

Where points sample a curve, rounding each corner leaves a curvature that swings from one point to
the next, and the closer they are, the more jerk that takes. So a quintic B-spline is fitted by
least squares, and its spans are halved only where it strays.
"""

from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

from arm_control.maths.arrays import Array
from arm_control.planning.lines.shapes import (
    PER_FEATURE,
    TOLERANCE,
    Lines,
    Shape,
    gauss_points,
    summed,
)

_DEGREE = 5
# A fit needs this many lines that are mostly blend. Fewer are only a rounded corner or two.
_FEWEST = 3
# A span is compared at this many places, which is more than it has coefficients.
_PER_SPAN = 8
# The coefficients of a span still count in this many spans on either side.
_REACH = _DEGREE // 2
# If half of this many rounds of halving go to neighbours, 16 m is still cut down to a micron.
_ROUNDS = 48
# The roughness of the points is judged over this many lines.
_NEIGHBOURS = 7
# Points that are rounded to this length, in m, make a gentle slope a staircase with long treads.
_ROUNDING = 1e-4
# The two ends have this many times the weight of any other place.
_PINNED = 1e6


class Fitted:
    """This `Shape` is a B-spline of position, quaternion, and the distance that turning adds."""

    def __init__(self, lines: Lines, bounds: Array, coefficients: Array) -> None:
        self.length = lines.length
        self.moving = lines.moving
        self._bounds = bounds
        self._coefficients = coefficients

    def values(self, s: Array) -> Array:
        """Return the spline's eight values at each parameter, shape (len(s), 8)."""
        first, weights = _basis(self._bounds, s)
        return np.asarray(
            sum(weights[:, k, None] * self._coefficients[first + k] for k in range(_DEGREE + 1))
        )

    def poses(self, s: Array) -> Array:
        """Return the pose at each parameter."""
        positions, turns, _ = np.hsplit(self.values(s), [3, 7])
        return np.hstack([positions, turns / np.linalg.norm(turns, axis=1, keepdims=True)])

    def distances(self, s: Array) -> Array:
        """Return the arc length at each parameter. The curve is shorter than lines that zigzag."""
        at = gauss_points(s)
        h = np.tile(np.diff(s), 2) / 100
        rates = (self.values(at + h) - self.values(at - h))[:, [0, 1, 2, 7]] / (2 * h[:, None])
        return summed(np.linalg.norm(rates, axis=1), s)

    def spacing(self) -> tuple[Array, Array]:
        """Return the spans' bounds and sample spacing, with each span counted as a feature."""
        return self._bounds, np.diff(self._bounds) / PER_FEATURE


def smoothed(lines: Shape) -> Generator[None, None, Shape]:
    """Return a smooth curve for a shape of many short lines, and any other shape as it is.

    This generator yields between slices of the work.
    """
    if not isinstance(lines, Lines):
        return lines
    corners = lines.corners
    lengths = np.diff(lines.corners)
    short = lines.radii[1:] + lines.radii[:-1] > lengths / 2
    if short.sum() < _FEWEST:
        return lines
    most = np.where(short, lines.tolerance, min(lines.tolerance, _ROUNDING))
    allowed = _roughness(lines).clip(TOLERANCE, most)
    turned = np.r_[0.0, np.cumsum(lengths * np.linalg.norm(lines.headings[:, 3:], axis=1))]
    scale = np.repeat([1, 2 * lines.lever, 1], [3, 4, 1])
    bounds = np.array([0.0, lines.length])
    for _ in range(_ROUNDS):
        inner = np.linspace(bounds[:-1], bounds[1:], _PER_SPAN + 1).ravel()
        s = np.unique(np.r_[inner, corners, corners[:-1] + lengths / 2])
        wanted = np.column_stack([lines.poses(s), np.interp(s, corners, turned)])
        yield
        fitted = Fitted(lines, bounds, _least_squares(bounds, s, wanted))
        values = fitted.values(s)
        errors = (values - wanted) * scale
        ways = np.gradient(values * scale, axis=0)
        # An error along the curve only changes when the tip is there, which timing decides anew.
        ways /= np.linalg.norm(ways, axis=1, keepdims=True) + 1e-300
        errors -= ways * (errors * ways).sum(axis=1, keepdims=True)
        strays = s[np.linalg.norm(errors, axis=1) > allowed[_stretches(corners, s)]]
        if not len(strays):
            return fitted
        spans = _widest_near(bounds, np.unique(_stretches(bounds, strays)))
        bounds = np.sort(np.r_[bounds, (bounds[spans] + bounds[spans + 1]) / 2])
        yield
    return lines


def _widest_near(bounds: Array, spans: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the spans to halve. A wide one bends the curve in its neighbours, so it goes first."""
    near = (spans[:, None] + np.arange(-_REACH, _REACH + 1)).clip(0, len(bounds) - 2)
    widths = np.diff(bounds)[near]
    wider = widths > 1.5 * widths[:, [_REACH]]
    return np.unique(np.r_[near[wider], spans[~wider.any(axis=1)]])


def _roughness(lines: Lines) -> Array:
    """Estimate how far the lines near each one are from a smooth curve, by bending or rounding."""
    bends = np.diff(lines.headings, axis=0)
    zigzags = np.diff(bends, axis=0, prepend=bends[:1])
    changes = np.linalg.norm([bends, zigzags], axis=2).max(axis=0)
    each = np.pad(lines.radii[1:-1] * changes, (_NEIGHBOURS // 2 + 1, _NEIGHBOURS // 2))
    return np.asarray(np.lib.stride_tricks.sliding_window_view(each, _NEIGHBOURS).max(axis=1))


def _stretches(bounds: Array, s: Array) -> NDArray[np.intp]:
    """Return the index of the interval between ``bounds`` that holds each parameter."""
    return (bounds.searchsorted(s, "right") - 1).clip(0, len(bounds) - 2)


def _basis(bounds: Array, s: Array) -> tuple[NDArray[np.intp], Array]:
    """Return each parameter's first coefficient that counts, and the weights (Cox and de Boor)."""
    knots = np.pad(bounds, _DEGREE, "edge")
    first = _stretches(bounds, s)
    gaps = knots[first[:, None] + np.arange(1, 2 * _DEGREE + 1)] - s[:, None]
    weights = np.zeros((len(s), _DEGREE + 1))
    weights[:, 0] = 1.0
    for d in range(1, _DEGREE + 1):
        behind = -gaps[:, _DEGREE - d : _DEGREE]
        ahead = gaps[:, _DEGREE : _DEGREE + d]
        shares = weights[:, :d] / (behind + ahead)
        weights[:, :d] = shares * ahead
        weights[:, 1 : d + 1] += shares * behind
    return first, weights


def _least_squares(bounds: Array, s: Array, wanted: Array) -> Array:
    """Return the coefficients of the nearest spline that has the same two ends."""
    first, weights = _basis(bounds, s)
    count = len(bounds) - 1 + _DEGREE
    widths = np.gradient(s)
    widths[[0, -1]] = _PINNED * widths.max()
    bands = np.zeros((_DEGREE + 1, count))
    sums = np.zeros((wanted.shape[1], count))
    for k, weighted in enumerate((weights * widths[:, None]).T):
        sums += [np.bincount(first + k, weighted * column, count) for column in wanted.T]
        for j in range(k, _DEGREE + 1):
            bands[j - k] += np.bincount(first + k, weighted * weights[:, j], count)
    coefficients = np.asarray(solveh_banded(bands, sums.T, lower=True))
    coefficients[[0, -1]] = wanted[[0, -1]]
    return coefficients
