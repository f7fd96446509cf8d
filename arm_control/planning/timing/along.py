"""Times for a given path: as fast as is asked, and slower wherever a joint's limits need it.

The quickest profile within speed and acceleration limits is averaged over a moving window, which
bounds its jerk (Biagiotti and Melchiorri, 2012). Where the result still passes a limit, the
profile is slowed there, and made again.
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
"""The share of the speed under which a motion counts as slower than was asked."""
_LIMITS = ("speed", "acceleration", "jerk")
_NEAR_SINGULAR = 0.1  # of the arm's size: the tip gains less than this from a radian near one
_SHARE = 0.7  # of acceleration for speeding up, and as much for bends: they seldom peak together
_KNOTS = 12  # in a window: the error of the quintics between them is then under a thousandth
_ROUNDS = 12  # of slowing down locally, after which the whole is slowed
_LOOKED_AT = 0.01  # s: a jump of acceleration that so long a ramp could make does no harm
_CUT = 1e-3  # rad by which averaging may leave a path: what counts as reached
_MOST_KNOTS = 20_000  # which bounds the memory that a very slow motion takes


class Timed(NamedTuple):
    """The motion, and how it falls short of the speed that was asked for."""

    curve: Curve
    share: float
    """The least share of that speed that the limits allow, apart from setting off and stopping."""
    where: float
    """The distance along the path at which they do."""
    joint: int
    """The joint that is then nearest to a limit."""
    limit: str
    """Which limit that is: speed, acceleration or jerk."""
    short: bool
    """Whether it falls short only because it must begin to stop before it has the speed."""


def time_along(
    distances: Array, q: Array, speed: float, limits: Limits, survey: Survey
) -> Generator[None, None, Timed]:
    """Time the positions ``q``, at ``distances``, from rest to rest. It pauses between rounds.

    The distance is timed as one more joint, whose only limit is ``speed``. The path's parameter is
    that distance but near a singularity, where the joints are no smooth function of it.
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
    fastest, push = np.min(bounds, axis=(0, 2)), (_SHARE * most[1] / slope).min(axis=1)
    window, most[0, -1] = (limits.acceleration / limits.jerk).max(), speed / SLOWED
    for _ in range(_ROUNDS):
        yield
        times, along = _profile(s, fastest, push, window)
        curve = _composed(path, times, along)
        yield
        factors = _factors(curve, most)
        if (excess := factors.max(axis=(1, 2))).max() <= 1:
            break
        # A knot is the mean of the profile over the window before it.
        middles, reach = np.searchsorted(s, along[0]), _KNOTS // 2 + 1
        share = np.ones(len(s))
        for k in np.flatnonzero(excess > 1):
            first, final = middles[max(k - reach, 0)], middles[min(k + reach, len(middles) - 1)]
            part = share[max(first - 1, 0) : final + 1]
            np.minimum(part, 0.98 / excess[k], out=part)
        speeds = np.interp(s, along[0], along[1])
        bent = (share < 1) & (np.abs(np.interp(s, along[0], along[2])) < push / 2)
        fastest = np.where(
            bent, np.minimum(fastest, np.maximum(speeds * share, fastest / 4)), fastest
        )
        push = push * share**2
    whole, (places, speeds) = 1 / max(excess.max(), 1.0), curve.points[:2, :, -1]
    energy = _energy(s, push)
    binding = np.flatnonzero(fastest**2 < np.minimum(energy, energy[-1] - energy))
    cruising = along[0].searchsorted(s[binding[(fastest * slope[:, -1])[binding] < SLOWED * speed]])
    cruising = cruising[(cruising > _KNOTS) & (cruising < len(speeds) - _KNOTS)]
    slowest = int(cruising[speeds[cruising].argmin()] if len(cruising) else speeds.argmax())
    near = factors[max(slowest - _KNOTS, 0) : slowest + _KNOTS] if whole == 1 else factors
    order, joint = divmod(int(near[..., :-1].max(axis=0).argmax()), q.shape[1])
    return Timed(
        Curve(curve.times, curve.points[..., :-1]).slowed(whole), whole * speeds[slowest] / speed,
        float(places[slowest]), joint, _LIMITS[order], not len(cruising) and whole == 1,
    )  # fmt: skip


def jerk_limited(curve: Curve, limits: Limits) -> tuple[Curve, float]:
    """Return a motion from rest as it is, or else averaged until its jerk is within the limits.

    That ends a window later, and never overshoots. If it would cut bends by too much, it is slowed
    first: the second value is the share of its speed that is left.
    """
    step = max(_LOOKED_AT, (curve.ends - curve.begins) / _MOST_KNOTS)
    pushes = np.pad(curve.rows(curve.grid(step))[2], ((1, 1), (0, 0)))
    if (np.abs(np.diff(pushes, axis=0)) <= limits.jerk * step * (1 + HAIR)).all():
        return curve, 1.0
    window = (np.ptp(pushes, axis=0) / limits.jerk).max()
    averaged, cut = _over_window(curve, window)
    if cut <= _CUT:
        return averaged, 1.0
    share = (_CUT / cut) ** (1 / 6)  # The cut goes with the acceleration and the window's square.
    return _over_window(curve.slowed(share), window * share**2)[0], share


def _over_window(curve: Curve, window: float) -> tuple[Curve, float]:
    """The moving mean, and about how far it lies from the path."""
    h = max(window / _KNOTS, (curve.ends - curve.begins) / _MOST_KNOTS)
    samples = curve.rows(np.arange(curve.begins, curve.ends + h, h))[0]
    times, states = _averaged(samples, h)
    padded, count, gaps = (
        np.pad(samples, ((_KNOTS + 1, _KNOTS + 1), (0, 0)), "edge"),
        len(times),
        [],
    )
    for k in range(_KNOTS + 1):
        off, line = states[0] - padded[k : k + count], np.diff(padded[k : k + count + 1], axis=0)
        along = ((off * line).sum(axis=1) / ((line * line).sum(axis=1) + 1e-300)).clip(0, 1)
        gaps.append(np.abs(off - along[:, None] * line).max(axis=1))
    # Where the path turns back, it is the far end that is missed.
    short = np.ptp(samples, axis=0) - np.ptp(states[0], axis=0)
    return Curve(curve.begins + times, states), max(np.min(gaps, axis=0).max(), short.max())


def _profile(s: Array, fastest: Array, push: Array, window: float) -> tuple[Array, Array]:
    """Even times, and at each the distance, speed and acceleration along the path."""
    energy = _energy(s, push)
    squared = np.r_[0.0, fastest[1:-1] ** 2, 0.0]
    # A long first or last stretch gets a point where it reaches its speed.
    more = np.interp([squared[1], energy[-1] - squared[-2]], energy, s)
    fine = np.unique(np.r_[s, more.clip(s[1] / 1e6, s[-1] - (s[-1] - s[-2]) / 1e6)])
    energy, squared = np.interp(fine, s, energy), np.interp(fine, s, fastest) ** 2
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
    """The times and states of the moving mean of samples ``h`` apart, which rest at both ends."""
    padded = np.pad(rows, ((_KNOTS + 1, _KNOTS + 1), (0, 0)), "edge")
    mean = np.lib.stride_tricks.sliding_window_view(padded, _KNOTS, axis=0).mean(axis=2)
    before, here, after = mean[:-2], mean[1:-1], mean[2:]  # control points of a cubic B-spline
    states = (before + 4 * here + after) / 6, (after - before) / (2 * h)
    times: Array = np.arange(len(here), dtype=float) * h
    return times, np.array([*states, (before - 2 * here + after) / h**2])


def _composed(path: Spline, times: Array, along: Array) -> Curve:
    (q, slope, bend), speed, push = path.sample(along[0]), along[1, :, None], along[2, :, None]
    points = np.array([q, slope * speed, bend * speed**2 + slope * push])
    points[1:, [0, -1]] = 0.0
    return Curve(times, points)


def _energy(s: Array, push: Array) -> Array:
    """The square of the speed at each place, of a motion that speeds up all the way."""
    return np.r_[0.0, np.cumsum(2 * np.minimum(push[1:], push[:-1]) * np.diff(s))]


def _factors(curve: Curve, most: Array) -> Array:
    """For each stretch between knots, kind of limit and joint: by what factor it must be slowed."""
    times = curve.times[:-1] + np.outer([1e-6, 0.5, 1 - 1e-6], np.diff(curve.times))
    rates = np.abs(curve.sample(times.ravel(), 4)[1:]).reshape(3, *times.shape, -1).max(axis=1)
    return np.asarray((rates.swapaxes(0, 1) / most) ** (1 / np.c_[1.0:4.0]) * (1 - 1e-3))
