"""This module times a given path: as fast as is asked, and slower where a joint's limits need it.

The quickest profile within speed and acceleration limits is averaged over a moving window, which
bounds its jerk (Biagiotti and Melchiorri, 2012). Where the result still passes a limit, the profile
is slowed there, and made again.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.model.robot import HAIR
from arm_control.model.survey import Survey
from arm_control.planning.splines import Spline, smoothest_speeds
from arm_control.planning.timing.curves import Curve
from arm_control.planning.timing.limits import Limits

SLOWED = 0.98
"""A motion below this share of the speed counts as slower than was asked."""
_LIMITS = ("speed", "acceleration", "jerk")
# Near a singularity, a radian moves the tip by less than this share of the arm's size.
_NEAR_SINGULAR = 0.1
# This share of the acceleration is for speeding up, and as much for bends, since they seldom peak
# together.
_SHARE = 0.7
# With this many knots in a window, the error of the quintics between them is under a thousandth.
_KNOTS = 12
# After this many rounds of slowing down locally, the whole motion is slowed.
_ROUNDS = 12
# A jump of acceleration that a ramp of this time, in s, could make does no harm.
_JERK_STEP = 0.01
# Averaging may leave a path by this much, in rad, which still counts as reached.
_MOST_DEVIATION = 1e-3
# This many knots bound the memory that a very slow motion takes.
_MOST_KNOTS = 20_000


class Timed(NamedTuple):
    """This record holds a timed motion, and how it falls short of the speed that was asked for."""

    curve: Curve
    share: float
    """The limits allow this share of that speed at the least, apart from starting and stopping."""
    where: float
    """The motion is slowest at this distance along the path, in m."""
    joint: int
    """The joint with this index is then nearest to a limit."""
    limit: str
    """That limit is the joint's speed, acceleration or jerk."""
    short: bool
    """This flag is set if the only cause is that the motion must brake before it has the speed."""


def time_along(
    distances: Array, q: Array, speed: float, limits: Limits, survey: Survey
) -> Generator[None, None, Timed]:
    """Time a path from rest to rest, yielding between rounds of the work.

    The distance is timed as one more joint, whose only limit is ``speed``. The path's parameter is
    that distance, except near a singularity, where the joints are no smooth function of it.

    Args:
        distances: How far the tip has come at each sample, in m, shape (samples,).
        q: The joint positions at those distances, shape (samples, n).
        speed: The tip's wanted speed, in m/s.
        limits: The joints' limits.
        survey: The robot's survey, for its size and units.
    """
    swept = _NEAR_SINGULAR * survey.size * np.linalg.norm(np.diff(q, axis=0) / survey.units, axis=1)
    s = np.r_[0.0, np.cumsum((np.diff(distances) ** 4 + swept**4) ** (1 / 4))]
    rows = np.column_stack([q, distances])
    most = np.column_stack([limits[2:5], [speed, np.inf, np.inf]])
    ends = np.gradient(rows[:3], s[:3], axis=0, edge_order=2)[0]
    last = np.gradient(rows[-3:], s[-3:], axis=0, edge_order=2)[-1]
    path = Spline(s, np.array([rows, smoothest_speeds(s, rows, ends, last)]))
    _, slope, bend, twist = np.abs(path.sample(s, 4)) + 1e-12
    bounds = most[0] / slope, np.sqrt(_SHARE * most[1] / bend), np.cbrt(_SHARE * most[2] / twist)
    fastest = np.min(bounds, axis=(0, 2))
    push = (_SHARE * most[1] / slope).min(axis=1)
    window = (limits.acceleration / limits.jerk).max()
    most[0, -1] = speed / SLOWED
    for _ in range(_ROUNDS):
        yield
        times, along = _profile(s, fastest, push, window)
        curve = _composed(path, times, along)
        yield
        factors = _slowing_factors(curve, most)
        if (excess := factors.max(axis=(1, 2))).max() <= 1:
            break
        # A knot is the mean of the profile over the window before it.
        middles = np.searchsorted(s, along[0])
        reach = _KNOTS // 2 + 1
        share = np.ones(len(s))
        for k in np.flatnonzero(excess > 1):
            first = middles[max(k - reach, 0)]
            final = middles[min(k + reach, len(middles) - 1)]
            part = share[max(first - 1, 0) : final + 1]
            np.minimum(part, 0.98 / excess[k], out=part)
        speeds = np.interp(s, along[0], along[1])
        bent = (share < 1) & (np.abs(np.interp(s, along[0], along[2])) < push / 2)
        fastest = np.where(
            bent, np.minimum(fastest, np.maximum(speeds * share, fastest / 4)), fastest
        )
        push = push * share**2
    whole = 1 / max(excess.max(), 1.0)
    places, speeds = curve.points[:2, :, -1]
    energy = _squared_speeds(s, push)
    binding = np.flatnonzero(fastest**2 < np.minimum(energy, energy[-1] - energy))
    cruising = along[0].searchsorted(s[binding[(fastest * slope[:, -1])[binding] < SLOWED * speed]])
    cruising = cruising[(cruising > _KNOTS) & (cruising < len(speeds) - _KNOTS)]
    slowest = int(cruising[speeds[cruising].argmin()] if len(cruising) else speeds.argmax())
    near = factors[max(slowest - _KNOTS, 0) : slowest + _KNOTS] if whole == 1 else factors
    order, joint = divmod(int(near[..., :-1].max(axis=0).argmax()), q.shape[1])
    return Timed(
        Curve(curve.times, curve.points[..., :-1]).slowed(whole),
        whole * speeds[slowest] / speed,
        float(places[slowest]),
        joint,
        _LIMITS[order],
        not len(cruising) and whole == 1,
    )


def jerk_limited(curve: Curve, limits: Limits) -> tuple[Curve, float]:
    """Average a motion from rest until its jerk is within the limits, if it is not already.

    An averaged motion ends a window later, and never overshoots. If averaging would cut bends by
    too much, the motion is slowed first.

    Returns:
        The motion, and the share of its speed that is left.
    """
    step = max(_JERK_STEP, (curve.ends - curve.begins) / _MOST_KNOTS)
    pushes = np.pad(curve.rows(curve.grid(step))[2], ((1, 1), (0, 0)))
    if (np.abs(np.diff(pushes, axis=0)) <= limits.jerk * step * (1 + HAIR)).all():
        return curve, 1.0
    window = (np.ptp(pushes, axis=0) / limits.jerk).max()
    averaged, cut = _over_window(curve, window)
    if cut <= _MOST_DEVIATION:
        return averaged, 1.0
    share = (_MOST_DEVIATION / cut) ** (
        1 / 6
    )  # The cut goes with the acceleration and the window's square.
    return _over_window(curve.slowed(share), window * share**2)[0], share


def _over_window(curve: Curve, window: float) -> tuple[Curve, float]:
    """Return a curve's moving mean over ``window`` s, and about how far it lies from the path."""
    h = max(window / _KNOTS, (curve.ends - curve.begins) / _MOST_KNOTS)
    samples = curve.rows(np.arange(curve.begins, curve.ends + h, h))[0]
    times, states = _averaged(samples, h)
    padded = np.pad(samples, ((_KNOTS + 1, _KNOTS + 1), (0, 0)), "edge")
    count = len(times)
    gaps = []
    for k in range(_KNOTS + 1):
        off = states[0] - padded[k : k + count]
        line = np.diff(padded[k : k + count + 1], axis=0)
        along = ((off * line).sum(axis=1) / ((line * line).sum(axis=1) + 1e-300)).clip(0, 1)
        gaps.append(np.abs(off - along[:, None] * line).max(axis=1))
    # Where the path turns back, it is the far end that is missed.
    short = np.ptp(samples, axis=0) - np.ptp(states[0], axis=0)
    return Curve(curve.begins + times, states), max(np.min(gaps, axis=0).max(), short.max())


def _profile(s: Array, fastest: Array, push: Array, window: float) -> tuple[Array, Array]:
    """Return even times, and at each the distance, speed and acceleration along the path.

    ``fastest`` and ``push`` are the highest speed and acceleration at each parameter ``s``.
    """
    energy = _squared_speeds(s, push)
    squared = np.r_[0.0, fastest[1:-1] ** 2, 0.0]
    # A long first or last stretch gets a point where it reaches its speed.
    more = np.interp([squared[1], energy[-1] - squared[-2]], energy, s)
    fine = np.unique(np.r_[s, more.clip(s[1] / 1e6, s[-1] - (s[-1] - s[-2]) / 1e6)])
    energy = np.interp(fine, s, energy)
    squared = np.interp(fine, s, fastest) ** 2
    squared[[0, -1]] = 0.0
    rising = np.minimum.accumulate(squared - energy) + energy
    falling = np.minimum.accumulate((squared + energy)[::-1])[::-1] - energy
    speeds = np.sqrt(np.minimum(rising, falling).clip(0))
    spans = 2 * np.diff(fine) / (speeds[1:] + speeds[:-1] + 1e-300)
    starts = np.r_[0.0, np.cumsum(spans)]
    h = max(window / _KNOTS, starts[-1] / _MOST_KNOTS)
    t = np.minimum(h * np.arange(np.ceil(starts[-1] / h) + 1), starts[-1])
    k = np.minimum(np.searchsorted(starts, t, "right"), len(spans)) - 1
    since = t - starts[k]
    raw = fine[k] + since * (speeds[k] + np.diff(speeds)[k] * since / (2 * spans[k] + 1e-300))
    times, along = _averaged(raw[:, None], h)
    return times, along[..., 0]


def _averaged(rows: Array, h: float) -> tuple[Array, Array]:
    """Return the times and states of the moving mean of samples ``h`` s apart.

    The motion rests at both ends.
    """
    padded = np.pad(rows, ((_KNOTS + 1, _KNOTS + 1), (0, 0)), "edge")
    mean = np.lib.stride_tricks.sliding_window_view(padded, _KNOTS, axis=0).mean(axis=2)
    # The means are the control points of a cubic B-spline.
    before = mean[:-2]
    here = mean[1:-1]
    after = mean[2:]
    states = (before + 4 * here + after) / 6, (after - before) / (2 * h)
    times: Array = np.arange(len(here), dtype=float) * h
    return times, np.array([*states, (before - 2 * here + after) / h**2])


def _composed(path: Spline, times: Array, along: Array) -> Curve:
    """Return the joint motion for a path and a profile along it, by the chain rule."""
    q, slope, bend = path.sample(along[0])
    speed = along[1, :, None]
    push = along[2, :, None]
    points = np.array([q, slope * speed, bend * speed**2 + slope * push])
    points[1:, [0, -1]] = 0.0
    return Curve(times, points)


def _squared_speeds(s: Array, push: Array) -> Array:
    """Return the squared speed at each parameter, for a motion that speeds up all the way."""
    return np.r_[0.0, np.cumsum(2 * np.minimum(push[1:], push[:-1]) * np.diff(s))]


def _slowing_factors(curve: Curve, most: Array) -> Array:
    """Return the factor by which to slow down, for each stretch, kind of limit and joint."""
    times = curve.times[:-1] + np.outer([1e-6, 0.5, 1 - 1e-6], np.diff(curve.times))
    rates = np.abs(curve.sample(times.ravel(), 4)[1:]).reshape(3, *times.shape, -1).max(axis=1)
    return np.asarray((rates.swapaxes(0, 1) / most) ** (1 / np.c_[1.0:4.0]) * (1 - 1e-3))
