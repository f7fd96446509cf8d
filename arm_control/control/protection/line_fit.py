"""This kernel finds an obstacle's position and velocity from noisy sightings.

It fits a line to the longest run of the newest sightings that a line explains to within their
noise, after Janabi-Sharifi, Hayward and Chen's adaptive windowing (2000). So a steady motion is
averaged well, and a change is still followed soon. A sighting is a row of a time and a position.
"""

import math

from arm_control.maths.arrays import Array
from arm_control.maths.jit import inline, routine, step_kernel
from arm_control.maths.signatures import Matrix, Vector
from arm_control.maths.vec3 import ZERO, Vec, add, dot, norm, put_vec, scale, sub
from arm_control.model.scales import SIGMAS

FEWEST = 3
"""A velocity takes this many sightings, since two would fit any line, and so would a leap."""
# The median distance of a point from between its neighbours is this many standard deviations.
_MEDIAN_BEND = 1.9
# A velocity counts from this many standard errors on. One leap among points at rest gives three.
_SIGNIFICANT = 5.0
_LEAST_LEAP = 1e-3  # m: a shorter step is never a leap, however still the obstacle has stood


@inline
def _point(sightings: Array, k: int) -> Vec:
    return sightings[k, 1], sightings[k, 2], sightings[k, 3]


@routine
def _median(values: Array, count: int) -> float:
    """Return the median of the first ``count`` values, which it sorts."""
    for i in range(1, count):
        j = i
        while j and values[j] < values[j - 1]:
            values[j], values[j - 1] = values[j - 1], values[j]
            j -= 1
    return float(values[count // 2])


@inline
def _is_leap(sightings: Array, scratch: Array) -> bool:
    """Return whether the newest step is far longer than the usual one would be in that time."""
    last = len(sightings) - 1
    for k in range(last - 1):
        scratch[k] = norm(sub(_point(sightings, k + 1), _point(sightings, k)))
    period = (sightings[last - 1, 0] - sightings[0, 0]) / (last - 1)
    periods = max((sightings[last, 0] - sightings[last - 1, 0]) / period, 1.0)
    usual = max(scratch[last - 2], _median(scratch, last - 1))
    step = norm(sub(_point(sightings, last), _point(sightings, last - 1)))
    return bool(step > SIGMAS * periods * usual + _LEAST_LEAP)


@inline
def _noise(sightings: Array, scratch: Array) -> float:
    """Return the standard deviation of a coordinate, in m, which a smooth motion hardly affects."""
    for k in range(len(sightings) - 2):
        share = (sightings[k + 1, 0] - sightings[k, 0]) / (sightings[k + 2, 0] - sightings[k, 0])
        first = _point(sightings, k)
        between = add(first, scale(share, sub(_point(sightings, k + 2), first)))
        scratch[k] = norm(sub(_point(sightings, k + 1), between))
    return _median(scratch, len(sightings) - 2) / _MEDIAN_BEND


@inline
def _line(sightings: Array) -> tuple[Vec, Vec, float, float]:
    """Return a fit's newest position, its velocity, its scatter, and the root of Σ(t - mean)²."""
    count = len(sightings)
    middle = 0.0
    centre = ZERO
    for k in range(count):
        middle += sightings[k, 0] / count
        centre = add(centre, scale(1 / count, _point(sightings, k)))
    spread = 0.0
    velocity = ZERO
    for k in range(count):
        spread += (sightings[k, 0] - middle) ** 2
        velocity = add(velocity, scale(sightings[k, 0] - middle, sub(_point(sightings, k), centre)))
    velocity = scale(1 / spread, velocity)
    squares = 0.0
    fitted = centre
    for k in range(count):
        fitted = add(centre, scale(sightings[k, 0] - middle, velocity))
        miss = sub(_point(sightings, k), fitted)
        squares += dot(miss, miss)
    return fitted, velocity, math.sqrt(squares / (3 * (count - 2))), math.sqrt(spread)


@inline
def _is_one_step(sightings: Array, scatter: float) -> bool:
    """Return whether two places of rest explain the sightings better than a line of some scatter.

    They do if the obstacle has been put elsewhere by too little for that to be a plain leap.
    """
    count = len(sightings)
    first = _point(sightings, 0)
    total, squares = ZERO, 0.0
    for k in range(count):
        offset = sub(_point(sightings, k), first)
        total = add(total, offset)
        squares += dot(offset, offset)
    before = ZERO
    for k in range(1, count):
        before = add(before, sub(_point(sightings, k - 1), first))
        after = sub(total, before)
        left = squares - dot(before, before) / k - dot(after, after) / (count - k)
        if left < 3 * (count - 2) * scatter**2:
            return True
    return False


@step_kernel
def fit_line(sightings: Matrix, scratch: Vector, out: Matrix) -> float:
    """Fit the motion of at least `FEWEST` sightings, which are in the order of their times.

    Args:
        sightings: Rows of a time, in s, and a position, in m.
        scratch: An array with a number for each sighting.
        out: It is filled with the position at the newest time, and the velocity, shape (2, 3). The
            velocity is zero unless it stands out from the noise.

    Returns:
        The noise of a coordinate, in m. It is NaN, and ``out`` is left alone, if the obstacle has
        leapt to its newest position.
    """
    if _is_leap(sightings, scratch):
        return math.nan
    noise = _noise(sightings, scratch)
    newest = _point(sightings, len(sightings) - 1)
    count = len(sightings)
    while True:
        position, velocity, scatter, spread = _line(sightings[len(sightings) - count :])
        explained = scatter <= 2 * noise and norm(sub(newest, position)) <= _SIGNIFICANT * noise
        if explained or count == FEWEST:
            break
        count = max(2 * count // 3, FEWEST)
    # Few sightings say little of their own noise, so they must stand out further.
    doubt = _SIGNIFICANT * (1 + 1 / (count - 2)) * max(scatter, noise) / spread
    trust = max(1 - doubt**2 / (dot(velocity, velocity) + 1e-300), 0.0)
    if trust and _is_one_step(sightings[len(sightings) - count :], scatter):
        trust = 0.0
    put_vec(out[0], position)
    put_vec(out[1], scale(trust, velocity))
    return noise
