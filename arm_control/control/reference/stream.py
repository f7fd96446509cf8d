"""Telling a stream of targets from separate ones, and estimating how it moves."""

import math
from collections import deque
from itertools import pairwise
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
REACH = 0.025
"""How far past its newest target a stream may take a joint, rad: about a centimetre at the tip."""
# With the arm's own overshoot, a joint may go this far past the last target, in rad. A stream that
# would carry it farther is followed later. A fifth of the promised 0.05 rad is left for the drives.
_FARTHEST = 0.04
# The velocity is averaged over this time, in s, against jitter in arrival times.
_WINDOW = 2 * LEAD
# The least delay behind a target, in s. Any nearer, the arm's own error would hide which is ahead.
_LEAST_DELAY = LEAD / 4
# Two windows give an acceleration, and a third bears it out.
_WINDOWS = 3
# This time, in s, holds five samples of a 10 Hz stream, of which two may line up by chance.
_MEMORY = 0.5
# A target may come late by this time, in s.
_JITTER = LEAD / 3


class Drift(NamedTuple):
    """How a target moves on: its velocity and acceleration as rows, and for how long."""

    rates: Array
    passes_at: float
    """The time at which the setpoint is at the target itself, in s."""
    expires: float
    """The time after which the target is no longer extrapolated, in s."""
    given: bool = False
    """Whether the target gave the rates itself, and so asks to be passed."""
    steadiness: float = 1.0
    """How far the stream's changes are motion rather than jitter, from 0 to 1."""


class _Sample(NamedTuple):
    """A target, its time, and how far the stream has travelled up to it, in radians."""

    t: float
    target: Target
    travelled: float


class Stream:
    """The last few targets, from which a stream is recognised and its motion estimated.

    Args:
        max_speed: The highest speed of a stream, in m/s. A faster change is a jump.
        max_angular_speed: The same for turns and for joints, in rad/s.
        most_lead: How far the setpoint may run ahead of the newest target, in s.
        coasting: For how long the arm in effect goes on once the setpoint stops, in s.
    """

    def __init__(
        self, max_speed: float, max_angular_speed: float, most_lead: float, coasting: float
    ) -> None:
        self._most_lead, self._coasting = most_lead, coasting
        self._max_speeds = max_speed, max_angular_speed
        self.streaming = False
        """Whether the last target was a sample of a stream. A pause alone does not end one."""
        self._recent = deque[_Sample]()
        # These are the recent mean squares of the velocity's change, and of the velocity.
        self._squares = np.zeros(2)

    def add(self, t: float, target: Target, arm: Target, units: Array) -> Drift | None:
        """Record a target, and return its motion, as given or as estimated.

        Args:
            t: The time at which the target arrived, in s.
            target: The target.
            arm: Where the arm is, as a target of the same form.
            units: How much of each part of a `change` takes about a radian of the joints.

        Returns:
            The target's drift, or None if the target is a jump or the stream has too few samples.
        """
        if target.velocity is not None or target.acceleration is not None:
            self.streaming = True
            self._recent.clear()
            given = [target.velocity, target.acceleration]
            zeros = 0 * next(rate for rate in given if rate is not None)
            rates = np.array([zeros if r is None else r for r in given])
            return Drift(rates, t, t + LONGEST_GAP, given=True)

        follows = bool(self._recent) and self._continues(t, target)
        resumes = bool(self._recent) and self._continues(self._recent[-1].t + LEAD, target)
        self.streaming = follows or (self.streaming and resumes)
        if not follows:
            self._recent.clear()
            self._squares[:] = 0.0
        last = self._recent[-1] if follows else _Sample(t, target, 0.0)
        step = math.hypot(*(change(last.target, target) / units))
        self._recent.append(_Sample(t, target, last.travelled + step))
        if len(self._recent) < 3:
            return None
        rates = self._rates(units)
        period = (t - self._recent[0].t) / (len(self._recent) - 1)
        speed = np.abs(rates[0] / units).max() + 1e-12
        reaching = REACH / speed
        if self._coasting and target.joints is not None:  # Only then is the joints' speed known.
            reaching = min(reaching, _FARTHEST / speed - self._coasting - _JITTER)
        lead = min(period * 2 / 3, reaching + _JITTER / 2, self._most_lead)
        delay = max(period - lead, _LEAST_DELAY)
        # A target that moves by itself is ahead of the arm. One that is sent as "where the arm is,
        # plus an action" also moves because the arm does, which must not drive the arm on.
        rates *= _share(change(arm, target) / units, delay * rates[0] / units)
        expires = t + min(period + 2 * LEAD, delay + reaching + _JITTER)
        return Drift(rates, t + delay, expires, steadiness=self._steadiness)

    @property
    def _steadiness(self) -> float:
        """A measure that falls from 1 to 0 as the velocity's changes outgrow the velocity.

        It is low at first too, since a few samples of jitter may line up by chance.
        """
        seen = min((self._recent[-1].t - self._recent[0].t) / (_WINDOWS * _WINDOW), 1.0)
        return seen * min(max(2 - 2 * self._squares[0] / (self._squares[1] + 1e-300), 0.0), 1.0)

    def _rates(self, units: Array) -> Array:
        """Return the velocity and acceleration, as far as the windows before the last foretold.

        A step is thus no motion, though its differences are large. Nor is jitter, which travels
        much farther than it gets.
        """
        recent = self._recent
        ends = [recent[-1]]
        for sample in reversed(recent):
            if ends[-1].t - sample.t >= _WINDOW and len(ends) <= _WINDOWS:
                ends.append(sample)
        while len(ends) > _WINDOWS and recent[0] is not ends[-1]:
            recent.popleft()
        if len(ends) < 3:  # The stream has only just begun.
            ends = [recent[-1], recent[len(recent) // 2], recent[0]]
        spans = -np.diff([end.t for end in ends]).clip(max=-_JITTER)
        moves = np.array([change(old.target, new.target) for new, old in pairwise(ends)]) / units
        means = moves / spans[:, None]
        travelled = ends[0].travelled - ends[1].travelled
        straightness = math.hypot(*moves[0]) / (travelled + 1e-9)
        gain = means[0] - means[1]
        weight = min((recent[-1].t - recent[-2].t) / _MEMORY, 1.0)
        self._squares += weight * (np.array([gain @ gain, means[0] @ means[0]]) - self._squares)
        gain *= _share(means[1] - means[-1], gain)
        rates = np.array([means[0] + gain / 2, gain / spans[:2].mean()]) * units
        foretold = _share(means[1] + gain, means[0])
        return np.asarray(rates * self._steadiness * straightness**2 * foretold)

    def _continues(self, t: float, target: Target) -> bool:
        """Return whether a target at ``t`` is soon, alike and near enough to be the next sample."""
        before, last, _ = self._recent[-1]
        if not 0 < t - before <= LONGEST_GAP or form(last) != form(target):
            return False
        steps = step_sizes(target, change(last, target))
        return all(
            step <= speed * (t - before + LEAD)
            for step, speed in zip(steps, self._max_speeds, strict=True)
        )


def _share(part: Array, whole: Array) -> float:
    """Return how much of one vector another bears out, from zero to one."""
    return min(max(float(part @ whole / (whole @ whole + 1e-300)), 0.0), 1.0)


def step_sizes(target: Target, moved: Array) -> tuple[float, float]:
    """Return the length, in m, and the largest angle, in rad, of a `change` of a target."""
    split = 3 if target.joints is None else 0
    return math.hypot(*moved[:split]), np.abs(moved[split:]).max(initial=0.0)


def form(target: Target) -> tuple[object, ...]:
    """Return what the targets of one stream have in common."""
    return target.names, target.position is None, target.orientation is None, target.joints is None


def change(old: Target, new: Target) -> Array:
    """Return the change between two targets: of the joints, or a shift and any rotation vector."""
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
    position = None if target.position is None else target.position + moved[:3]
    turn = None
    if target.orientation is not None:
        turn = to_quaternion(from_rotation_vector(moved[3:]) @ from_quaternion(target.orientation))
    return Target(position, turn)
