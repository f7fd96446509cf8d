"""A trajectory that begins at its stamp, as under ros2_control."""

from collections.abc import Callable
from dataclasses import replace

from arm_control.control.records import Setpoint
from arm_control.control.reference.motions.brake import brake
from arm_control.control.reference.motions.motion import Motion, StartState
from arm_control.control.reference.stream import LONGEST_GAP
from arm_control.control.reference.tasks import Follow
from arm_control.maths.arrays import Array
from arm_control.planning.trajectory import Trajectory


class FollowAtStamp(Follow):
    """The task of following a trajectory from the time of its stamp.

    Senders stamp by the host's clock or by that of the arm's states, so the nearer of the two
    counts.

    Args:
        target: The trajectory.
        stamp: The time at which it is to begin, in s.
        now: The time at which it arrived, by the host's clock, in s.
    """

    def __init__(self, target: Trajectory, stamp: float, now: float) -> None:
        super().__init__(target)
        self._stamp, self._now = stamp, now

    def begin(self, start: StartState) -> Motion:
        """Wait if the stamp is ahead, but not for a stream, whose next message would be sooner."""
        delay = min(self._stamp - self._now, self._stamp - start.t, key=abs)
        if delay <= LONGEST_GAP:
            return super().begin(start)
        return Delayed(super().begin, start, delay)


class Delayed(Motion):
    """A motion that brakes and holds for ``delay`` s, then runs the motion that ``begin`` makes."""

    def __init__(
        self, begin: Callable[[StartState], Motion], start: StartState, delay: float
    ) -> None:
        self._begin = begin
        self._start = start
        self._due = start.t + delay
        self._motion = brake(start)
        self._waiting = True
        self.segment = self._motion.segment
        self.timed = True
        self.remark = f"waiting for the trajectory's stamp, which was {delay:.3g} s ahead"

    def setpoint(self, t: float, q: Array, dq: Array) -> Setpoint:
        """Give the setpoint of the stop, or of the motion once that has begun."""
        setpoint = self._motion.setpoint(t, q, dq)
        if self._waiting and t >= self._due:
            shaped = None if self._start.shaped is None else setpoint.motion
            now = self._start._replace(t=t, q=q, dq=dq, previous=None, last=None, shaped=shaped)
            self._motion = self._begin(now)
            self._waiting = False
            setpoint = self._motion.setpoint(t, q, dq)
        self.segment = self._motion.segment
        if self._waiting:
            return replace(setpoint, moving=True)  # The task has not arrived, though the arm rests.
        self.timed, self.remark = self._motion.timed, self._motion.remark
        return setpoint
