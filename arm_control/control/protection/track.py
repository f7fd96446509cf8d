"""The track of one obstacle says where it is at any time, from its velocity or its sightings."""

import math
from typing import NamedTuple

import numpy as np

from arm_control.control.protection.line_fit import FEWEST, fit_line
from arm_control.geometry.scenes.obstacles import FARTHEST, Obstacle
from arm_control.maths.arrays import Array
from arm_control.model.scales import PERSISTENCE, SIGMAS, STILL

LONGEST_GAP = 2 * PERSISTENCE
"""Sightings that are further apart than this, in s, are not of one motion."""
_KEPT = 32  # This many sightings cut the noise of a position to a third.
_SPACING = 0.01  # Of faster sightings, in s, only some are kept, so that they span some time.
_MISSED = 3  # After this many periods with no sighting, the obstacle is taken to have stopped.
# A simulator's poses may be this old, in s, and a sighting this late.
_LATENESS = 0.1
# A forecast from the fewest sightings is this many times as noisy as one, over all three axes.
_FORECAST_NOISE = 3.0
# A forecast may be off by this share of the way that it spans, as when the obstacle turns.
_SWERVE = 0.5
# An obstacle that has bounced straight back is off by this multiple of that way.
_BOUNCE = 2.0


class _Forecast(NamedTuple):
    """The line that was fitted to the sightings up to the time ``t``, and their noise."""

    t: float
    position: Array
    velocity: Array
    noise: float

    def explains(self, t: float, position: Array, share: float) -> bool:
        """Return whether a sighting is on the line, but for noise and a ``share`` of the way."""
        way = (t - self.t) * self.velocity
        allowed = SIGMAS * _FORECAST_NOISE * self.noise + share * math.hypot(*way)
        return math.dist(position, self.position + way) <= allowed


class Track:
    """The motion of an obstacle that has been given a velocity, or has been moved.

    A sighting that is far from the forecast is kept out of the fit until the next one, which tells
    whether it was an outlier. Meanwhile a moving obstacle goes on as it was forecast.
    """

    def __init__(self) -> None:
        self._sightings = np.empty((_KEPT, 4))
        self._count = 0
        self._forecast: _Forecast | None = None
        self._doubted: tuple[float, Array] | None = None  # A sighting's time and position.
        self.watched = False
        """Whether it has been sighted by name often enough for a fit, as it is by a camera."""
        self.leapt_to: Array | None = None
        """A (4, 4) pose at which a passing obstacle was just seen, and which no motion explains."""
        self._pose: Array = np.eye(4)
        self._at = math.nan  # The time at which it has that pose, in s, or NaN for the next step.
        self._until = math.inf  # The time at which its sightings count as ended, in s.
        self.velocity: Array = np.zeros(3)
        """Its given or estimated velocity, in m/s."""
        self._fast_at = -math.inf  # The last time at which it was found to move, in s.
        self.noise = math.nan
        """The noise of its sightings, in m, or NaN if they do not keep coming."""

    def see(self, obstacle: Obstacle, t: float) -> None:
        """Take a new pose of the obstacle at the time ``t``, in s, which is NaN before any step."""
        self.obstacle = obstacle
        self.simulated = obstacle.moves
        """Whether a simulator's poses of the obstacle are wanted."""
        if obstacle.moves or math.isnan(t):
            self._rest()
            self._forget()
            self.velocity = obstacle.velocity
            self.watched = self.watched and not obstacle.moves
            return
        position = obstacle.pose[:3, 3]
        forecast, doubted = self._forecast, self._doubted
        self._doubted = None
        recent = forecast and t <= forecast.t + LONGEST_GAP
        if forecast and recent and not forecast.explains(t, position, _SWERVE):
            if not doubted:
                self._doubt(t, forecast)
                return
            self._estimate(*doubted)
        self._estimate(t, position)

    def miss(self, t: float) -> None:
        """Note that the obstacle is not seen at the time ``t``. One that moves goes on a moment."""
        if self._speed > STILL:
            self._until = min(self._until, t + PERSISTENCE)
            self.leapt_to = None
        else:
            self._rest()
            self._fast_at = -math.inf

    def rewind(self) -> None:
        """Begin again from the last pose that was given, since time has run backwards."""
        self._fast_at = -math.inf
        self.see(self.obstacle, math.nan)

    def correct(self, pose: Array, t: float) -> bool:
        """Take a simulator's (4, 4) pose at the time ``t``, and return whether that is news."""
        if self.obstacle.mass and t > self._at:  # A thrown thing is followed until it rests.
            self.velocity = (pose[:3, 3] - self._pose[:3, 3]) / (t - self._at)
            if self._speed > STILL:
                self._fast_at = t
            self.simulated = t < self._fast_at + PERSISTENCE
            self.velocity = self.velocity * self.simulated
        elif math.dist(pose[:3, 3], self.pose_at(t)[:3, 3]) < _LATENESS * self._speed:
            return False
        self._pose = pose
        self._at = t
        return True

    def advance(self, t: float) -> None:
        """Set off if this is the first step with a velocity, or stop if sightings have ended."""
        if math.isnan(self._at):
            self._at = t
        if t >= self._until:
            self._rest()
            self._fast_at = -math.inf

    def pose_at(self, t: float) -> Array:
        """Return the obstacle's (4, 4) pose at a time, in s."""
        pose = np.array(self._pose)
        if not math.isnan(t - self._at):
            pose[:3, 3] = (pose[:3, 3] + (t - self._at) * self.velocity).clip(-FARTHEST, FARTHEST)
        return pose

    def is_passing(self, t: float) -> bool:
        """Return whether the obstacle moves visibly, or has only just done so."""
        return self._speed > STILL or t < self._fast_at + PERSISTENCE

    def due(self, t: float, distance: float) -> float:
        """Return the time by which the track changes, or a slow one has moved ``distance`` m."""
        speed = self._speed
        if speed and math.isnan(self._at):
            return -math.inf
        if speed > STILL:
            return self._until
        calm = self._fast_at + PERSISTENCE
        strayed = t + distance / speed if speed else math.inf
        return min(self._until, calm if calm > t else math.inf, strayed)

    @property
    def _speed(self) -> float:
        return math.hypot(*self.velocity)

    def _rest(self) -> None:
        """Have the obstacle stand exactly where it was last given."""
        self._pose = self.obstacle.pose
        self._at = math.nan
        self._until = math.inf
        self.velocity = np.zeros(3)
        self.noise = math.nan
        self.leapt_to = None

    def _forget(self) -> None:
        """Drop the sightings, and all that was found from them."""
        self._count = 0
        self._forecast = self._doubted = None

    def _doubt(self, t: float, forecast: _Forecast) -> None:
        """Put the newest sighting aside. An obstacle that was not passing is there at once."""
        pose = self.obstacle.pose
        self._doubted = t, pose[:3, 3]
        if self._speed <= STILL or t >= self._until:
            self._rest()
        elif not forecast.explains(t, pose[:3, 3], _BOUNCE):
            self.leapt_to = pose

    def _estimate(self, t: float, position: Array) -> None:
        """Add a sighting, and fit a motion to it and those before."""
        self._rest()
        self._forecast = None
        rows = self._sightings
        count = self._count
        if count and t > rows[count - 1, 0] + LONGEST_GAP:
            count = 0
        elif count and (
            t <= rows[count - 1, 0]
            or (count > 1 and rows[count - 1, 0] < rows[count - 2, 0] + _SPACING)
        ):
            count -= 1
        elif count == _KEPT:
            rows[:-1] = rows[1:]
            count -= 1
        rows[count] = t, *position
        self._count = count = count + 1
        if count < FEWEST:
            return
        motion = np.empty((2, 3))
        self.noise = fit_line(rows[:count], np.empty(count), motion)
        if math.isnan(self.noise):
            rows[0] = rows[count - 1]
            self._count = 1
            self._fast_at = -math.inf  # It has been put elsewhere, so plans must know of it.
            return
        self._pose = np.array(self._pose)
        self._pose[:3, 3], self.velocity = motion
        self._forecast = _Forecast(t, motion[0], self.velocity, self.noise)
        self.watched = bool(self.obstacle.name and not self.obstacle.mass)
        self._at = t
        self._until = t + max(_MISSED * (t - rows[0, 0]) / (count - 1), _LATENESS)
        if self._speed > STILL:
            self._fast_at = t
