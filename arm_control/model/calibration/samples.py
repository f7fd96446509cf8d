"""From a log as it was recorded to smooth, evenly timed samples with accelerations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import Robot

_CUTOFF, _KEPT_RATE = 12.0, 100.0  # Hz
_EDGE = 0.15  # s at each end of a stretch, where the filter has not settled
_STILL = 0.002  # rad/s
_SLOWEST_LOG = 15.0  # Hz
_ROUNDING = 1e-3  # s by which stamps in whole milliseconds can lengthen a period


class Samples(NamedTuple):
    """A row for each sample."""

    t: Array
    q: Array
    dq: Array
    ddq: Array
    direction: Array
    """The sign of the velocity, filtered as the effort is."""
    effort: Array
    effort_rate: Array


def smooth_samples(
    robot: Robot, t: ArrayLike, q: ArrayLike, effort: ArrayLike, dq: ArrayLike | None
) -> Samples:
    """Order the rows, drop repeats, and filter each stretch between gaps forwards and backwards."""
    times = as_array(t, "t", None)
    given = {"q": q, "effort": effort, **({} if dq is None else {"dq": dq})}
    columns = np.hstack([as_array(v, name, len(times), robot.n) for name, v in given.items()])
    times, first = np.unique(times, return_index=True)
    if len(times) < 50:
        raise ArmControlError(
            f"the log has only {len(times)} distinct times; it needs seconds of motion"
        )
    columns, period = columns[first], float(np.median(np.diff(times)))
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
    from scipy.signal import butter, sosfiltfilt  # slow to import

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
