"""Telling a stream of targets from separate ones, and estimating how it moves."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import (
    from_quaternion,
    from_rotation_vector,
    to_quaternion,
    to_rotation_vector,
)
from arm_control.planning.target import Target

LONGEST_GAP = 0.25
"""The most time between the targets of one stream, s: a 10 Hz policy may lose one."""
LEAD = 0.03
"""How far the setpoint may run ahead of the newest target, s: a 30 Hz camera's period."""
_WINDOW = 2 * LEAD  # s over which the velocity is averaged, against jitter in arrival times


class Drift(NamedTuple):
    """How a target moves on: its velocity and acceleration as rows, and for how long."""

    rates: Array
    passes_at: float
    """When the setpoint is at the target itself."""
    expires: float


class Stream:
    """The last few targets. An ``eager`` one is followed sooner, as jerk limits will delay it."""

    def __init__(self, max_speed: float, max_angular_speed: float, eager: bool = False) -> None:
        self._eager = eager
        self._max_speeds = max_speed, max_angular_speed
        self.streaming = False
        """Whether the last target was a sample of a stream. A pause alone does not end one."""
        self._recent: deque[tuple[float, Target]] = deque()

    def add(self, t: float, target: Target) -> Drift | None:
        """Note a target. Return its motion, as given or as estimated, or None if it is a jump."""
        if target.velocity is not None or target.acceleration is not None:
            self.streaming = True
            self._recent.clear()
            given = [target.velocity, target.acceleration]
            zeros = 0 * next(rate for rate in given if rate is not None)
            return Drift(np.array([zeros if r is None else r for r in given]), t, t + LONGEST_GAP)

        follows = bool(self._recent) and self._continues(t, target)
        resumes = bool(self._recent) and self._continues(self._recent[-1][0] + LEAD, target)
        self.streaming = follows or (self.streaming and resumes)
        if not follows:
            self._recent.clear()
        self._recent.append((t, target))
        while len(self._recent) > 3 and t - self._recent[1][0] >= _WINDOW:
            self._recent.popleft()
        if len(self._recent) < 3:
            return None
        period = (t - self._recent[0][0]) / (len(self._recent) - 1)
        began, first = self._recent[self._eager and period > _WINDOW]
        velocity = change(first, target) / max(t - began, period / 2)
        # A slow stream is followed a period late, so that the arm does not run far past its end.
        delay = max(period / (1 + self._eager) - LEAD, 0.0)
        return Drift(np.array([velocity, 0 * velocity]), t + delay, t + period + 2 * LEAD)

    def _continues(self, t: float, target: Target) -> bool:
        before, last = self._recent[-1]
        if not 0 < t - before <= LONGEST_GAP or form(last) != form(target):
            return False
        steps = step_sizes(target, change(last, target))
        return all(
            step <= speed * (t - before + LEAD)
            for step, speed in zip(steps, self._max_speeds, strict=True)
        )


def step_sizes(target: Target, moved: Array) -> tuple[float, float]:
    """Return the length and the largest angle of a `change` of such a target."""
    split = 3 if target.joints is None else 0
    return math.hypot(*moved[:split]), np.abs(moved[split:]).max(initial=0.0)


def form(target: Target) -> tuple[object, ...]:
    """Return what the targets of one stream have in common."""
    return target.names, target.position is None, target.orientation is None, target.joints is None


def change(old: Target, new: Target) -> Array:
    """Return the difference of the joints, or the shift and then any rotation vector."""
    if old.joints is not None and new.joints is not None:
        return new.joints - old.joints
    shift = np.zeros(3)
    if old.position is not None and new.position is not None:
        shift = new.position - old.position
    if old.orientation is None or new.orientation is None:
        return shift
    turn = from_quaternion(new.orientation) @ from_quaternion(old.orientation).T
    return np.concatenate([shift, to_rotation_vector(turn)])


def moved_on(target: Target, moved: Array) -> Target:
    """Return the target that is a `change` away."""
    if target.joints is not None:
        joints = target.joints + moved
        return Target(
            joints=dict(zip(target.names, joints, strict=True)) if target.names else joints
        )
    position, turn = None if target.position is None else target.position + moved[:3], None
    if target.orientation is not None:
        turn = to_quaternion(from_rotation_vector(moved[3:]) @ from_quaternion(target.orientation))
    return Target(position, turn)
