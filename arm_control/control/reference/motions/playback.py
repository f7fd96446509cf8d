"""The motion that plays a joint trajectory."""

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, rest_at
from arm_control.maths.arrays import Array
from arm_control.model.robot import HAIR, Robot
from arm_control.model.scales import KEEPING_UP, STILL
from arm_control.planning.splines import SETTLED, fastest_tip, settled, spline
from arm_control.planning.timing.along import jerk_limited
from arm_control.planning.timing.curves import Curve
from arm_control.planning.timing.limits import Limits
from arm_control.planning.trajectory import Trajectory

# The tip's speed is sampled this often, which fits in one step. The speed limit trims the rest.
_SAMPLES = 64


class Playback(Motion):
    """A motion that follows a trajectory's spline, and then rests at its end.

    If the first point lies in the future, the spline leads to it from the present state.

    Args:
        trajectory: The trajectory, whose times count from ``t``.
        robot: The model of the arm.
        t: The time at which playing starts, in s.
        q: The joint positions to start from, in rad or m, shape (n,).
        dq: The joint velocities to start from, shape (n,).
        ddq: The joint accelerations, if the start is the setpoint of a trajectory being replaced.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        robot: Robot,
        t: float,
        q: Array,
        dq: Array,
        ddq: Array | None = None,
    ) -> None:
        self._limits = robot.limits_from(q)
        times = trajectory.times
        points = trajectory.for_whole_arm(robot, q)
        self.end = points[0, -1].copy()
        self._start = t
        self._duration = times[-1]
        self.segment = Segment(rest_at(self.end))
        self.timed = True
        present = np.array([q, dq, 0 * q if ddq is None else ddq])
        if times[0] > 0:
            times = np.insert(times, 0, 0.0)
            points = np.hstack([present[: len(points), None], points])
        self._offset: Array | None = None
        self._rate = 1.0
        if len(times) > 1:
            self._spline = spline(times, points, dq)
            if ddq is not None and (first := self.at(t)):
                offset = present - first.motion
                self._offset = offset * (np.abs(offset[0]) < KEEPING_UP / 3 * robot.survey.units)

    def slow_to(self, robot: Robot, speed: float) -> None:
        """Slow the whole trajectory down if the tip would exceed ``speed``, in m/s."""
        if self._duration > 0:
            times = np.linspace(0, self._duration, _SAMPLES)
            peak = fastest_tip(robot, self._spline.sample(times)[0], times)
            self._slow(speed / (peak + 1e-12), "max_speed")

    def keep_to(self, limits: Limits) -> None:
        """Slow the whole trajectory down if a joint would exceed a limit, and so leave the path.

        Jumps of acceleration are averaged out, if the trajectory begins at rest.
        """
        if self._duration <= 0:
            return
        curve = Curve(self._spline.times, self._spline.points)
        samples = curve.rows(curve.grid(self._duration / _SAMPLES / 8))
        _, speeds, accelerations = np.abs(samples).max(axis=1)
        excess = max(*(speeds / limits.speed), *np.sqrt(accelerations / limits.acceleration))
        if excess > 1 + HAIR:
            self._slow(1 / excess, "the limits of speed and acceleration")
        # The average of a curve that begins in motion would lag.
        if np.abs(curve.points[1, 0]).max() < STILL:
            curve, share = jerk_limited(curve.slowed(self._rate), limits)
            self._slow(share * self._rate, "the limits of jerk")
            self._spline = curve
            self._duration = curve.ends
            self._rate = 1.0

    def _slow(self, rate: float, why: str) -> None:
        if rate < self._rate:
            self._rate = rate
            self._offset = None
            self.remark = f"played at {rate:.0%} of its speed, to keep to {why}"

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Follow the spline, joined smoothly to what came before, and then rest at its end."""
        setpoint = self.at(t) if self.timed else None
        self.timed = setpoint is not None
        if not self.timed:
            self.remark = ""
        if setpoint and self._offset is not None and t - self._start < SETTLED:
            setpoint.motion += settled(self._offset, t - self._start)
        return setpoint or self.segment.goal

    def future(self, times: Array) -> Array | None:
        """Return the spline's positions, while it is being played."""
        if not self.timed:
            return None
        played = np.clip(self._rate * (times - self._start), 0.0, self._duration)
        return np.asarray(self._spline.sample(played, 1)[0].clip(*self._limits))

    def at(self, t: float) -> Setpoint | None:
        """Return the spline's setpoint, or None once the trajectory is over."""
        played = self._rate * (t - self._start)
        if not 0 <= played < self._duration:
            return None
        motion = self._spline(played)
        if self._rate != 1:
            motion[1:] *= [[self._rate], [self._rate**2]]
        motion[0] = np.clip(motion[0], *self._limits)
        return Setpoint(motion, self.end, moving=True)
