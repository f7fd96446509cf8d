"""This module turns the positions through which a hand has led an arm into a trajectory."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.trajectory import Trajectory

SAMPLE_PERIOD = 0.02
"""The time between the samples of a demonstration, in s. A hand's motion has little above 5 Hz."""
# The standard deviation of the smoothing, in s. It removes tremor, at 8 Hz and over, and keeps 95%
# of a motion at 1 Hz.
_SMOOTHING = 0.05
# An arm within this distance of where it began or ended, in rad, is waiting for the hand.
_WAITING = 0.002
# The trajectory keeps to this share of the speed limits, since its spline is faster between points.
_SPEED_SHARE = 0.95


def shown_trajectory(robot: Robot, times: Array, positions: Array) -> Trajectory:
    """Return a smooth trajectory from rest to rest, without the waits at its two ends.

    The trajectory keeps within the position limits. If the hand was faster than a joint's speed
    limit, the whole of it is slowed.

    Args:
        robot: The arm that was led.
        times: The rising times of the samples, in s.
        positions: The joint positions, in rad or m, with a row for each time.
    """
    even = np.arange(times[0], times[-1] + SAMPLE_PERIOD / 2, SAMPLE_PERIOD)
    q = np.column_stack([np.interp(even, times, joint) for joint in positions.T])
    sigma = _SMOOTHING / SAMPLE_PERIOD
    steady = gaussian_filter1d(q, sigma, axis=0, mode="nearest") / robot.survey.units
    begun, unfinished = (
        np.flatnonzero(np.abs(steady - steady[end]).max(axis=1) > _WAITING) for end in (0, -1)
    )
    if not (len(begun) and len(unfinished)):
        return Trajectory([0.0], q[-1:].clip(robot.lower, robot.upper))
    first, last = sorted((begun[0] - 1, unfinished[-1] + 1))
    rest = round(4 * sigma) + 1  # This many samples at rest outlast the filter's reach.
    q = q[[0] * rest + list(range(first, last + 1)) + [-1] * rest]
    q = gaussian_filter1d(q.clip(robot.lower, robot.upper), sigma, axis=0, mode="nearest")
    fastest = np.abs(np.diff(q, axis=0) / robot.speed_limit).max() / _SPEED_SHARE
    period = max(SAMPLE_PERIOD, fastest)
    return Trajectory(period * np.arange(len(q)), q, np.gradient(q, period, axis=0))
