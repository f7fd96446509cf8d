"""A trajectory under way."""

import numpy as np

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.motion import Motion, Segment, rest_at
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.model.scales import KEEPING_UP
from arm_control.planning.splines import SETTLED, settled, spline
from arm_control.planning.trajectory import Trajectory


class Playback(Motion):
    """Follows a trajectory, then rests at its end. It leads to a first point that lies ahead."""

    def __init__(
        self,
        trajectory: Trajectory,
        robot: Robot,
        t: float,
        q: Array,
        dq: Array,
        ddq: Array | None = None,
    ) -> None:
        """``ddq`` is given where the state is the setpoint of a trajectory being replaced."""
        self._limits, times = robot.limits_from(q), trajectory.times
        points = trajectory.for_whole_arm(robot, q)
        self.end, self._start, self._duration = points[0, -1].copy(), t, times[-1]
        self.segment, self.timed = Segment(rest_at(self.end)), True
        present = np.array([q, dq, 0 * q if ddq is None else ddq])
        if times[0] > 0:
            times = np.insert(times, 0, 0.0)
            points = np.hstack([present[: len(points), None], points])
        self._offset: Array | None = None
        if len(times) > 1:
            self._spline = spline(times, points, dq)
            if ddq is not None and (first := self.at(t)):
                offset = present - first.motion
                self._offset = offset * (np.abs(offset[0]) < KEEPING_UP / 3 * robot.survey.units)

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Follow the spline, joined smoothly to what came before, and then rest at its end."""
        setpoint = self.at(t) if self.timed else None
        self.timed = setpoint is not None
        if setpoint and self._offset is not None and t - self._start < SETTLED:
            setpoint.motion += settled(self._offset, t - self._start)
        return setpoint or self.segment.goal

    def at(self, t: float) -> Setpoint | None:
        """Return the spline's setpoint, or None once the trajectory is over."""
        if not 0 <= t - self._start < self._duration:
            return None
        motion = self._spline(t - self._start)
        motion[0] = np.clip(motion[0], *self._limits)
        return Setpoint(motion, self.end, moving=True)
