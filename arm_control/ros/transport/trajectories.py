"""This module builds the messages for a trajectory controller, on the clock of the arm's states."""

from collections import deque

from builtin_interfaces.msg import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from arm_control.control.output.playback import Playback
from arm_control.ros.messages.plain import stamp

# The clock is set by the promptest of this many states, since those after a pause are stale.
_STATES = 50
# Stamps that are farther than this from the node's clock, in s, may be those of the hardware.
_OTHER_CLOCK = 1.0
# A trajectory ends with this rest, in s. One that has ended when it arrives is logged as an error.
_REST = 0.25
# Points must be this far apart, in s, to differ in a message.
_SAME_TIME = 1e-6


class StateClock:
    """The present time by the clock that stamps the states, which may be another host's."""

    def __init__(self) -> None:
        self._offsets: deque[float] = deque(maxlen=_STATES)
        self._last = 0.0

    def note(self, t: float, read_at: float) -> None:
        """Record a state's time, and the local time at which it was read, both in s."""
        if t < self._last:  # The clock has begun again.
            self._offsets.clear()
        self._last = t
        self._offsets.append(t - read_at)

    def at(self, local: float) -> float:
        """Convert a local time, in s. The result is early by the least delay of a state."""
        return local + max(self._offsets)


def trajectory_message(
    names: list[str], playback: Playback, now: float, ros_time: float
) -> JointTrajectory:
    """Build the message for a trajectory.

    The message is stamped, so the time that it takes to arrive does not shift the motion. If the
    states are not stamped by ROS's clock, it has no stamp, and starts on arrival.

    Args:
        names: The names of the arm's joints.
        playback: The trajectory.
        now: The present time by the states' clock, in s.
        ros_time: The present time by the node's clock, in s.
    """
    curve = playback.curve
    message = JointTrajectory(joint_names=names)
    begins = curve.begins
    if abs(now - ros_time) < _OTHER_CLOCK and playback.t + begins > 0:
        message.header.stamp = stamp(round((playback.t + begins) * 1e9))
    else:
        begins = now - playback.t
    later = curve.times > begins + _SAME_TIME
    times = [begins, *curve.times[later].tolist(), max(curve.ends, begins) + _REST]
    states = [curve.at(begins), *curve.points[:, later].transpose(1, 0, 2), curve.points[:, -1]]
    for t, state in zip(times, states, strict=True):
        q, dq, ddq = state.tolist()
        seconds, nanoseconds = divmod(round((t - begins) * 1e9), 10**9)
        message.points.append(
            JointTrajectoryPoint(
                positions=q,
                velocities=dq,
                accelerations=ddq,
                time_from_start=Duration(sec=seconds, nanosec=nanoseconds),
            )
        )
    return message
