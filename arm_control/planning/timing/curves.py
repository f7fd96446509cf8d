"""This module has joint motion as a function of time, and the quickest between two states.

A state has shape (3, n): positions, velocities and accelerations. Times are in s. The quickest
motion is Ruckig's (Berscheid and Kröger, 2021). Ruckig is never given waypoints, with which it
would call a server.
"""

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.planning.splines import Spline, fastest_tip
from arm_control.planning.timing.limits import Limits
from arm_control.planning.trajectory import Trajectory

try:
    import ruckig
except ImportError as error:  # rosdep has no key for it.
    raise ArmControlError(f"motion needs: pip install ruckig ({error})") from None

# Between knots that are nearer than this, in s, rounding would swamp the acceleration.
_SAME_TIME = 1e-5
# Along a line that is shorter than this, in rad, the tip's speed cannot be found.
_ROUNDING = 1e-9
# A joint line gets this many samples, as its tip speed varies no faster than its angles.
_TIP_SAMPLES = 17


class Curve(Spline):
    """A curve is quintics through states at ``times``. Outside those times it stays at its ends."""

    def __init__(self, times: Array, points: Array) -> None:
        kept = np.r_[True, (np.diff(times) > _SAME_TIME)[:-1], True][: len(times)]
        kept[1:-1] &= times[1:-1] < times[-1] - _SAME_TIME
        times = times[kept]
        points = points[:, kept]
        if times[-1] - times[0] < _SAME_TIME / 2:
            times = times[0] + np.array([0.0, _SAME_TIME])
            points = points[:, [-1, -1]]
        super().__init__(times, points)
        self.begins, self.ends = float(times[0]), float(times[-1])
        self.end: Array = points[0, -1]
        """These are the curve's last positions."""

    def at(self, t: float) -> Array:
        """Return the state at a time."""
        return self(max(t, self.begins)) if t < self.ends else self.points[:, -1].copy()

    def rows(self, t: Array) -> Array:
        """Return positions, velocities and accelerations, each with a row for each time."""
        return self.sample(np.clip(t, self.begins, self.ends))

    def grid(self, step: float, since: float = -np.inf) -> Array:
        """Return even times, at most ``step`` apart, that span the curve from ``since`` onwards."""
        first = min(max(self.begins, since), self.ends)
        return np.linspace(first, self.ends, int((self.ends - first) / step) + 2)

    def delayed(self, delay: float) -> "Curve":
        """Return the same motion, ``delay`` seconds later."""
        return Curve(self.times + delay, self.points)

    def slowed(self, share: float) -> "Curve":
        """Return the same path, at a share of the speed."""
        times = self.begins + (self.times - self.begins) / share
        return Curve(times, self.points * share ** np.arange(len(self.points))[:, None, None])

    def spliced(self, part: "Curve", until: float) -> "Curve":
        """Return the curve with ``part`` in place of all from ``part.begins`` to ``until``.

        What comes after is shifted in time, to follow on from the end of ``part``.
        """
        before = self.times < part.begins
        after = self.times > until
        times = self.times[before], part.times, self.times[after] + (part.ends - until)
        points = self.points[:, before], part.points, self.points[:, after]
        return Curve(np.concatenate(times), np.concatenate(points, axis=1))

    def trajectory(self) -> Trajectory:
        """Return the curve as a `Trajectory` that begins at time zero."""
        return Trajectory(self.times - self.begins, *self.points)


def at_rest(q: Array) -> Array:
    """Return the state of standing still at ``q``."""
    state = np.zeros((3, len(q)))
    state[0] = q
    return state


def chained(curves: list[Curve]) -> Curve:
    """Return one motion after another. Each must begin in the state in which the last ends."""
    times = [curves[0].times]
    points = [curves[0].points]
    for curve in curves[1:]:
        times.append(curve.times[1:] + (times[-1][-1] - curve.begins))
        points.append(curve.points[:, 1:])
    return Curve(np.concatenate(times), np.concatenate(points, axis=1))


def quickest(
    t: float, start: Array, end: Array | None, limits: Limits, before: float = np.inf
) -> Curve | None:
    """Return the quickest motion between two states, within limits of speed, acceleration and jerk.

    The motion ignores position limits, and need not be a straight line.

    Args:
        t: The time at which it begins, in s.
        start: The state at that time, shape (3, n).
        end: The state to arrive in, or None to come to rest anywhere.
        limits: The joints' limits.
        before: The time before which it must end, in s.

    Returns:
        The motion, or None if it would end too late or the end cannot be arrived at within the
        limits.
    """
    n = start.shape[1]
    given = ruckig.InputParameter(n)
    found = ruckig.Trajectory(n)
    given.current_position, given.current_velocity, given.current_acceleration = start.tolist()
    given.max_velocity, given.max_acceleration, given.max_jerk = (x.tolist() for x in limits[2:5])
    given.synchronization = ruckig.Synchronization.Phase
    if end is None:
        given.control_interface = ruckig.ControlInterface.Velocity
    else:
        given.target_position, given.target_velocity, given.target_acceleration = end.tolist()
    try:
        if ruckig.Ruckig(n).calculate(given, found) != ruckig.Result.Working:
            return None
    except (ruckig.RuckigError, ValueError):  # The bindings lack the result for "too long".
        return None
    if t + found.duration >= before:
        return None
    phases = np.array([[*np.maximum(p.brake.t, 0.0), *p.t] for p in found.profiles[0]])
    times = np.unique(np.r_[0.0, phases.cumsum(axis=1).ravel().round(9).clip(0, found.duration)])
    times[-1] = found.duration
    points = np.array([found.at_time(time) for time in times.tolist()]).transpose(1, 0, 2)
    points[:, -1] = at_rest(points[0, -1]) if end is None else end
    return Curve(t + times, points)


def straight(t: float, start: Array, end: Array, limits: Limits) -> Curve:
    """Return the quickest motion along a line in joint space, from rest to rest."""
    line = end - start
    one = np.ones(1)
    length = np.abs(line).max()
    reach = np.abs(line) / (length + 1e-300) + 1e-9
    speed, acceleration, jerk = (one * (limit / reach).min() for limit in limits[2:5])
    own = Limits(-one, one, speed, acceleration, jerk)
    along = quickest(t, at_rest(0 * one), at_rest(length * one), own)
    assert along, "there is always a motion from rest to rest"
    points = along.points * line / (length + 1e-300) + at_rest(start)[:, None]
    points[0, -1] = end
    return Curve(along.times, points)


def stopping(t: float, start: Array, limits: Limits) -> Curve:
    """Return the quickest motion to rest. All joints end together, so the arm keeps its course."""
    return quickest(t, start, None, limits) or Curve(np.array([t]), at_rest(start[0])[:, None])


def for_line(robot: Robot, limits: Limits, start: Array, end: Array) -> Limits:
    """Return the limits, with speeds that keep the tip to its own along a line in joint space."""
    if limits.tip_speed == np.inf:
        return limits
    line = np.abs(end - start)
    if line.max() < _ROUNDING:
        return limits
    shares = np.linspace(0, 1, _TIP_SAMPLES)
    length = fastest_tip(robot, start + np.outer(shares, end - start), shares)
    share = limits.tip_speed * (line / limits.speed).max() / (length + 1e-12)
    return limits._replace(speed=min(share, 1.0) * limits.speed)
