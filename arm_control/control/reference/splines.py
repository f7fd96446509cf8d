"""Curves through the points of a trajectory, and a filter that smooths what joins them."""

import math
from collections.abc import Callable

import numpy as np

from arm_control.maths.arrays import Array

Spline = Callable[[float, int], Array]
"""From a time and the order of a derivative to a value for each joint."""

_LONGEST_BRAKING = 0.2  # s
_SETTLING = 45.0  # 1/s


def spline(times: Array, points: Array, start_speed: Array) -> Spline:
    """``points`` are positions, and perhaps velocities and accelerations, for each time."""
    from scipy.interpolate import CubicHermiteSpline, PPoly  # slow to import

    if len(points) == 1:
        times, points = _monotone(times, points[0], start_speed)
    if len(points) == 2:
        return CubicHermiteSpline(times, *points)
    # BPoly.from_derivatives builds the same quintics, but too slowly for a control step.
    (q, v, a), h = points[:, :-1], np.diff(times)[:, None]
    q_left = (points[0, 1:] - q - v * h - a * h**2 / 2) / h**3
    v_left, a_left = (points[1, 1:] - v - a * h) / h**2, (points[2, 1:] - a) / h
    fifth = (6 * q_left - 3 * v_left + a_left / 2) / h**2
    fourth = (-15 * q_left + 7 * v_left - a_left) / h
    return PPoly(
        np.array([fifth, fourth, 10 * q_left - 4 * v_left + a_left / 2, a / 2, v, q]), times
    )


def _monotone(times: Array, q: Array, start_speed: Array) -> tuple[Array, Array]:
    """Velocities for a cubic that stays between each point and the next, and ends at rest.

    They are the smoothest spline's, cut back where it would swing out (Hyman's filter).
    """
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    slopes = np.diff(q, axis=0) / np.diff(times)[:, None]
    dq = CubicSpline(times, q, bc_type=((1, start_speed), "clamped"))(times, 1)
    lowest = 3 * np.minimum(np.maximum(slopes[:-1], slopes[1:]), 0)
    highest = 3 * np.maximum(np.minimum(slopes[:-1], slopes[1:]), 0)
    dq[0], dq[1:-1], dq[-1] = start_speed, np.clip(dq[1:-1], lowest, highest), 0.0

    # A joint that starts too fast, or the wrong way, first brakes, and does not drift on for long.
    gap, fast = q[1] - q[0], np.abs(start_speed) > 1e-3
    brakes = fast & ((start_speed * gap <= 0) | (np.abs(start_speed) > 3 * np.abs(slopes[0])))
    if not brakes.any():
        return times, np.array([q, dq])
    towards = brakes & (start_speed * gap > 0)
    soonest = np.min(2 * gap[towards] / start_speed[towards], initial=_LONGEST_BRAKING)
    when = min(max(soonest, _LONGEST_BRAKING / 4), times[1] / 2)
    first = CubicHermiteSpline(times[:2], q[:2], dq[:2])
    position = np.where(brakes, q[0] + start_speed * when / 2, first(when))
    dq[1] = np.where(brakes & (dq[1] * (q[1] - position) < 0), 0.0, dq[1])
    knot = np.array([position, np.where(brakes, 0.0, first(when, 1))])
    return np.insert(times, 1, when), np.insert(np.array([q, dq]), 1, knot, axis=1)


def settled(offset: Array, elapsed: float) -> Array:
    """What is left of an offset in position, velocity and acceleration, which dies away smoothly.

    Its three poles coincide, so what follows a moving point by it never overshoots.
    """
    w = _SETTLING
    N = elapsed * np.array([[w, 1, 0], [0, w, 1], [-(w**3), -3 * w * w, -2 * w]])
    return np.asarray(math.exp(-w * elapsed) * (offset + N @ (offset + N @ offset / 2)))
