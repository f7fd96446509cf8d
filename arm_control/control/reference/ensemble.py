"""Temporal ensembling: the blend, at any time, of chunks of actions that overlap and disagree."""

from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array

JOINTS, POINTS, POSES, WIDTHS = "joints", "points", "poses", "widths"
"""The kinds of `Actions`. A pose is a position and then a quaternion [x, y, z, w]."""
# A chunk's weight rises and falls over this time, in s, so that the blend has no step.
_FADE = 0.05
# Only this many of the newest chunks are blended. They have a third of one chunk's noise.
_BLENDED = 8
# At most this many chunks may wait for their time, which bounds a step's work.
_WAITING = 32


class Actions(NamedTuple):
    """A chunk of actions, of which row k is for the time ``start + k * dt``, in s."""

    kind: str
    rows: Array
    dt: float
    start: float

    @property
    def end(self) -> float:
        """The time of the last action, in s."""
        return self.start + (len(self.rows) - 1) * self.dt

    def at(self, t: float) -> Array:
        """Return the action for a time, interpolated, and never beyond the first or the last."""
        last = len(self.rows) - 1
        k, share = divmod(min(max((t - self.start) / self.dt, 0.0), last), 1.0)
        before, after = self.rows[int(k)], self.rows[min(int(k) + 1, last)]
        return np.asarray(before + share * (after - before))


class Ensemble(NamedTuple):
    """The chunks that still count, in the order of their starts. Each has its time of arrival."""

    chunks: tuple[tuple[Actions, float], ...] = ()

    @property
    def newest(self) -> Actions:
        """The chunk that starts last. The blend ends at its last action."""
        return self.chunks[-1][0]

    def adding(self, actions: Actions, now: float) -> "Ensemble":
        """Return the ensemble with a chunk that arrives ``now``, less those that are over."""
        alike = [each for each in self.chunks if each[0].kind == actions.kind]
        ordered = sorted([*alike, (actions, now)], key=lambda each: each[0].start)
        begun = [each for each in ordered if each[0].start <= now]
        live = [each for each in begun[:-1] if each[0].end > now] + begun[-1:]
        return Ensemble((*live[-_BLENDED:], *ordered[len(begun) :][-_WAITING:]))

    def at(self, t: float, now: float) -> Array | None:
        """Return the weighted mean of the actions for a time, or None before the first chunk.

        The newest chunk that has begun holds its last action, and the older ones end with it.

        Args:
            t: The time that the action is for, in s.
            now: The present time, from which a chunk that has just arrived fades in, in s.
        """
        begun = [each for each in self.chunks if each[0].start <= t][-_BLENDED:]
        if not begun:
            return None
        last = begun[-1][0].end
        rising = np.array([min(now - arrived, t - each.start) for each, arrived in begun])
        falling = np.array([min(each.end, last) - t for each, _ in begun])
        falling[-1] = _FADE
        weights = (rising / _FADE).clip(1e-6, 1.0) * (falling / _FADE).clip(0.0, 1.0)
        rows = np.array([each.at(t) for each, _ in begun])
        if self.newest.kind == POSES:  # A quaternion and its negative are the same orientation.
            rows[:, 3:] *= np.copysign(1.0, rows[:, 3:] @ rows[-1, 3:])[:, None]
        return np.asarray(weights / weights.sum() @ rows)
