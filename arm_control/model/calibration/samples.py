"""This module resamples and filters a recorded log, and estimates its accelerations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import Robot

_CUTOFF = 12.0  # The low-pass filter cuts off at this frequency, in Hz.
_KEPT_RATE = 100.0  # The filtered samples are thinned to about this rate, in Hz.
# This time, in s, is dropped from each end of a stretch, where the filter has not settled.
_EDGE = 0.15
# Below this speed, in rad/s, the sign of the velocity fades linearly to zero.
_STILL = 0.002
# A log at a lower rate than this, in Hz, is refused.
_SLOWEST_LOG = 15.0
# Stamps in whole milliseconds can lengthen a period by this time, in s.
_ROUNDING = 1e-3


class Samples(NamedTuple):
    """These arrays hold a filtered log in SI units, with a row for each sample."""

    t: Array
    q: Array
    dq: Array
    ddq: Array
    direction: Array
    """The direction is the sign of the velocity, filtered as the effort is."""
    effort: Array
    effort_rate: Array


def smooth_samples(
    robot: Robot, t: ArrayLike, q: ArrayLike, effort: ArrayLike, dq: ArrayLike | None
) -> Samples:
    """Sort a log, drop repeated times, and low-pass filter each stretch between gaps.

    The filter runs forwards and backwards, so it adds no lag. The arguments are those of
    `identify`.

    Raises:
        ArmControlError: An array has the wrong shape, or the log is too short, too slow or too
            broken by gaps.
    """
    times = as_array(t, "t", None)
    given = {"q": q, "effort": effort, **({} if dq is None else {"dq": dq})}
    columns = np.hstack([as_array(v, name, len(times), robot.n) for name, v in given.items()])
    times, first = np.unique(times, return_index=True)
    if len(times) < 50:
        raise ArmControlError(
            f"the log has only {len(times)} distinct times; it needs seconds of motion"
        )
    columns = columns[first]
    period = float(np.median(np.diff(times)))
    if period > 1 / _SLOWEST_LOG + _ROUNDING:
        raise ArmControlError(
            f"the log's samples are {period:g} s apart; record at {_SLOWEST_LOG:g} Hz or more, "
            "and give times in seconds"
        )
    turns = columns[:, : robot.n]
    turns[:, robot.periodic] = np.unwrap(turns[:, robot.periodic], axis=0)
    stretches = list(_stretches(times, columns, robot.n, period))
    if not stretches:
        raise ArmControlError("the log has no stretch of half a second without a gap")
    return Samples(*map(np.concatenate, zip(*stretches, strict=True)))


def _stretches(times: Array, columns: Array, n: int, period: float) -> Iterator[Samples]:
    """Yield the filtered samples of each stretch that lasts half a second without a gap."""
    from scipy.signal import butter, sosfiltfilt  # This module is slow to import.

    period = max(period, 5e-4)
    low_pass = butter(4, min(_CUTOFF, 0.2 / period), fs=1 / period, output="sos")
    gaps = np.flatnonzero(np.diff(times) > max(5 * period, 0.03)) + 1
    for own, rows in zip(np.split(times, gaps), np.split(columns, gaps), strict=True):
        t = np.arange(own[0], own[-1], period)
        if len(t) < 20 or t[-1] - t[0] < 0.5:
            continue
        even = np.column_stack([np.interp(t, own, column) for column in rows.T])
        q, effort, dq = np.split(sosfiltfilt(low_pass, even, axis=0), [n, 2 * n], axis=1)
        differenced = np.gradient(q, period, axis=0)
        # Drivers without a speed sensor log zeros, and some log speeds late or in other units.
        if not dq.size or np.std(dq - differenced) > 0.1 * np.std(differenced):
            dq = differenced
        direction = sosfiltfilt(low_pass, np.clip(dq / _STILL, -1, 1), axis=0)
        rates = np.gradient(dq, period, axis=0), np.gradient(effort, period, axis=0)
        edge = round(_EDGE / period)
        kept = slice(edge, len(t) - edge, max(round(1 / (_KEPT_RATE * period)), 1))
        yield Samples(*(x[kept].copy() for x in (t, q, dq, rates[0], direction, effort, rates[1])))
