"""The last few seconds of the arm's motion, for the tip's trail and the plots."""

import math
from collections import deque
from typing import Any

import numpy as np

from arm_control.maths.arrays import Array

WINDOW = 8.0
"""The time that the plots span, in s."""
# The time that the tip's trail spans, in s, which is about one move.
_TRAIL = 3.5
# The time between the ticks of the time axis, in s.
_TICK = 2
# The least height of each plot keeps rounding flat: the tolerance of "reached", and a light load.
_PLOTS = ("Tip error, mm", 1.0), ("Largest effort, % of strength", 10.0)


class History:
    """A sliding window of the tip's position, the tip's error and the load on the drives."""

    def __init__(self) -> None:
        self._samples = deque[tuple[float, ...]]()

    def clear(self) -> None:
        """Forget every sample."""
        self._samples.clear()

    def add(self, t: float, tip: Array, error: float, load: float) -> None:
        """Add a sample, and drop those that are older than `WINDOW`.

        Args:
            t: The time, in s.
            tip: The tip's position in the root frame, in m, with shape (3,).
            error: The tip's distance from its target, in m.
            load: The largest of the joints' efforts, as a fraction of that joint's strength.
        """
        samples = self._samples
        if samples and t < samples[-1][0]:  # The clock has started again.
            samples.clear()
        if not samples or t > samples[-1][0]:
            samples.append((t, *np.nan_to_num([1e3 * error, 100 * load, *tip], posinf=0.0)))
        while samples[0][0] < t - WINDOW:
            samples.popleft()

    def trail(self) -> Array:
        """Return the tip's recent positions, as (n, 3) in m, without those at which it rested."""
        samples = np.array(self._samples)
        points = samples[samples[:, 0] > samples[-1, 0] - _TRAIL, 3:].round(4)
        return np.asarray(points[np.diff(points, axis=0, prepend=np.inf).any(axis=1)])

    def plots(self) -> list[dict[str, Any]]:
        """Return each plot's title, ticks and points, placed by fractions of the plot's sides."""
        t, *columns = np.array(self._samples).T
        start = max(t[-1] - WINDOW, min(t[0], 0.0))
        across = ((t - start) / WINDOW).round(3).tolist()
        seconds = range(_TICK * math.ceil(start / _TICK), math.floor(start + WINDOW) + 1, _TICK)
        # A wall clock's ten digits would not fit under a tick, so only the last three are shown.
        times = [(round((s - start) / WINDOW, 3), f"{s % 1000} s") for s in seconds]
        plots = []
        for (title, least), values in zip(_PLOTS, columns, strict=False):
            top = _round_up(max(values.max(), least))
            plots.append(
                {
                    "title": title,
                    "points": list(zip(across, (values / top).round(3).tolist(), strict=True)),
                    "levels": [(share, f"{share * top:g}") for share in (0, 0.5, 1)],
                    "times": times,
                }
            )
        return plots


def _round_up(value: float) -> float:
    """Round a positive value up to 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value)
