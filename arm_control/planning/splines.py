"""This module has splines through a trajectory's points, and a filter that smooths their joins.

SciPy has such curves, but importing them would add half a second to every start.
"""

import math

import numpy as np
from scipy.linalg import solve_banded

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import SLIDING

# An arm at full speed can stop in this time, in s, with effort to spare.
_LONGEST_BRAKING = 0.2
# Three poles at this rate, in 1/s, lag by 67 ms, and smooth messages that come at 10 Hz.
_SETTLING = 45.0
SETTLING_DELAY = 3 / _SETTLING
"""By this time, in s, what follows a steadily moving point through `settled` is behind it."""
SETTLED = 18 / _SETTLING
"""After this time, in s, `settled` leaves a millionth of an offset."""
_EXPONENTS = np.maximum(np.arange(6) - np.arange(4)[:, None], 0)
_FACTORS = np.array([[math.perm(power, order) for power in range(6)] for order in range(4)])
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Spline:
    """A spline is piecewise cubic, or quintic if accelerations are given too.

    Args:
        times: The rising times of the points, in s, shape (count,).
        points: The positions, velocities and perhaps accelerations, shape (2 or 3, count, n).
    """

    def __init__(self, times: Array, points: Array) -> None:
        self.times = times
        self.points = points
        q, v, *more = points[:, :-1]
        h = np.diff(times)[:, None]
        a = more[0] if more else 0 * q
        q_left = (points[0, 1:] - q - v * h - a * h**2 / 2) / h**3
        v_left = (points[1, 1:] - v - a * h) / h**2
        if more:
            a_left = (points[2, 1:] - a) / h
            third = 10 * q_left - 4 * v_left + a_left / 2
            fourth = (-15 * q_left + 7 * v_left - a_left) / h
            fifth = (6 * q_left - 3 * v_left + a_left / 2) / h**2
            coefficients = q, v, a / 2, third, fourth, fifth
        else:
            coefficients = q, v, (3 * q_left - v_left) * h, v_left - 2 * q_left, a, a
        self._pieces = np.stack(coefficients, axis=1)

    def __call__(self, t: float) -> Array:
        """Return the position, velocity and acceleration at a time, as rows."""
        k = min(max(int(self.times.searchsorted(t, "right")) - 1, 0), len(self._pieces) - 1)
        s = float(t - self.times[k])
        powers = [
            [1.0, s, s**2, s**3, s**4, s**5],
            [0.0, 1.0, 2 * s, 3 * s**2, 4 * s**3, 5 * s**4],
            [0.0, 0.0, 2.0, 6 * s, 12 * s**2, 20 * s**3],
        ]
        return np.asarray(np.array(powers) @ self._pieces[k])

    def sample(self, t: Array, count: int = 3) -> Array:
        """Return the position and its derivatives at the times ``t``, shape (count, len(t), n)."""
        k = (self.times.searchsorted(t, "right") - 1).clip(0, len(self._pieces) - 1)
        powers = (t - self.times[k])[:, None] ** np.arange(6)
        rates = powers[:, _EXPONENTS[:count]] * _FACTORS[:count]
        return np.ascontiguousarray((rates @ self._pieces[k]).transpose(1, 0, 2))


def spline(times: Array, points: Array, start_speed: Array) -> Spline:
    """Return a spline through ``points``, making up velocities if there are none.

    Args:
        times: The rising times of the points, in s, shape (count,).
        points: The positions, and perhaps velocities and accelerations, shape (1 to 3, count, n).
        start_speed: The first velocities, shape (n,), which count only if ``points`` has none. The
            spline then ends at rest.
    """
    if len(points) == 1:
        times, points = _monotone(times, points[0], start_speed)
    return Spline(times, points)


def b_spline(points: Array, place: float, spacing: float) -> Array:
    """Return the position, velocity and acceleration on a uniform cubic B-spline, as rows.

    Args:
        points: The control points, shape (count, n).
        place: How many knots have passed since the second point, from 0 to under ``count - 3``.
        spacing: The time between knots, in s.
    """
    knot, s = divmod(place, 1.0)
    rate = 1 / spacing
    powers = [
        [1.0, s, s * s, s**3],
        [0.0, rate, 2 * s * rate, 3 * s * s * rate],
        [0.0, 0.0, 2 * rate**2, 6 * s * rate**2],
    ]
    return np.asarray(np.array(powers) @ _B_SPLINE @ points[int(knot) : int(knot) + 4])


def smoothest_speeds(
    times: Array, q: Array, start_speed: Array, end_speed: Array | None = None
) -> Array:
    """Return the velocities at the points of the cubic spline that has no jump in acceleration.

    The first are ``start_speed``, and the last are ``end_speed`` or else zero.
    """
    h = np.diff(times)
    slopes = np.diff(q, axis=0) / h[:, None]
    bands = np.zeros((3, len(q)))
    bands[0, 2:] = h[:-1]
    bands[1] = np.r_[1, 2 * (h[:-1] + h[1:]), 1]
    bands[2, :-2] = h[1:]
    inner = 3 * (h[1:, None] * slopes[:-1] + h[:-1, None] * slopes[1:])
    last = 0 * q[0] if end_speed is None else end_speed
    return np.asarray(solve_banded((1, 1), bands, np.vstack([start_speed, inner, last])))


def _monotone(times: Array, q: Array, start_speed: Array) -> tuple[Array, Array]:
    """Return the times and points of a cubic that stays between neighbours, and ends at rest.

    The velocities are the smoothest spline's, cut back where it would swing out (Hyman's filter).
    """
    slopes = np.diff(q, axis=0) / np.diff(times)[:, None]
    dq = smoothest_speeds(times, q, start_speed)
    lowest = 3 * np.minimum(np.maximum(slopes[:-1], slopes[1:]), 0)
    highest = 3 * np.maximum(np.minimum(slopes[:-1], slopes[1:]), 0)
    dq[0] = start_speed
    dq[1:-1] = np.clip(dq[1:-1], lowest, highest)
    dq[-1] = 0.0

    # A joint that starts too fast, or the wrong way, first brakes, and does not drift on for long.
    gap = q[1] - q[0]
    fast = np.abs(start_speed) > SLIDING
    brakes = fast & ((start_speed * gap <= 0) | (np.abs(start_speed) > 3 * np.abs(slopes[0])))
    if not brakes.any():
        return times, np.array([q, dq])
    towards = brakes & (start_speed * gap > 0)
    soonest = np.min(2 * gap[towards] / start_speed[towards], initial=_LONGEST_BRAKING)
    when = min(max(soonest, _LONGEST_BRAKING / 4), times[1] / 2)
    first = Spline(times[:2], np.array([q[:2], dq[:2]]))(when)
    position = np.where(brakes, q[0] + start_speed * when / 2, first[0])
    dq[1] = np.where(brakes & (dq[1] * (q[1] - position) < 0), 0.0, dq[1])
    knot = np.array([position, np.where(brakes, 0.0, first[1])])
    return np.insert(times, 1, when), np.insert(np.array([q, dq]), 1, knot, axis=1)


def settled(offset: Array, elapsed: float) -> Array:
    """Return what is left of an offset as it dies away under a third-order filter.

    The filter's three poles coincide, so what follows a moving point through it never overshoots.

    Args:
        offset: The offset in position, velocity and acceleration, as three rows.
        elapsed: The time for which it has decayed, in s.
    """
    w = _SETTLING
    N = elapsed * np.array([[w, 1, 0], [0, w, 1], [-(w**3), -3 * w * w, -2 * w]])
    return np.asarray(math.exp(-w * elapsed) * (offset + N @ (offset + N @ offset / 2)))


def fastest_tip(robot: Robot, q: Array, times: Array) -> float:
    """Return any tip's highest mean speed, m/s, between rows of positions at some times."""
    tips = np.array([[robot.tip_pose(row, group)[:3, 3] for row in q] for group in robot.groups])
    return float((np.linalg.norm(np.diff(tips, axis=1), axis=2) / np.diff(times)).max())
