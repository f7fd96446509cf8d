"""Commands on their way out of the controller."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from arm_control.maths.arrays import Array
from arm_control.ros.messages.plain import RELIABLE, SAFE
from arm_control.ros.transport.wire import Encoder, Joints
from arm_control.settings.vocabulary import EFFORT, MIT, POSITION, VELOCITY, takes_trajectories

Ahead = Callable[[], list[tuple[float, Array]]]
"""Gives times from now, each with rows of position, velocity and acceleration, ending at rest."""


class CommandPublisher:
    """Sends each command to our simulator's topic and, while ``bare``, to ros2_control's."""

    def __init__(
        self, node: Node, joint_names: list[str], topic: str = "effort_controller/commands",
        interface: str = EFFORT,
    ) -> None:  # fmt: skip
        self._timed = takes_trajectories(topic)
        self.named = node.create_publisher(JointState, "joint_commands", RELIABLE)
        kind = JointTrajectory if self._timed else Float64MultiArray
        self._bare = node.create_publisher(kind, topic, RELIABLE)
        self._names, self._encode, self._interface = joint_names, Encoder(), interface
        self._message: bytes | JointState | None = None
        self._values: list[Any] = []
        self._ahead: Ahead | None = None
        self.bare = True
        """Whether the subscribers of the other topic are known to take such commands."""

    def send(self, u: Array, stamp: int, safe: bool = False, ahead: Ahead | None = None) -> None:
        """Answer the state with this stamp. A trajectory controller is told what lies ``ahead``."""
        self._values, self._ahead = u.tolist(), ahead
        fields = self._values
        if self._interface != MIT:
            fields = [fields if self._interface == k else () for k in (POSITION, VELOCITY, EFFORT)]
        self._message = self._encode(Joints(stamp, SAFE if safe else "", self._names, *fields))
        self.repeat()

    def repeat(self) -> None:
        """Send the last command again, if there is one."""
        if self._message:
            self.named.publish(self._message)
            if self.bare and self._interface != MIT and self._bare.get_subscription_count():
                self._bare.publish(
                    self._trajectory() if self._timed else Float64MultiArray(data=self._values)
                )

    def flush(self) -> None:
        """Give the last command time to arrive.

        A best-effort reader acknowledges nothing, and drops what it has yet to read from a
        publisher that it hears has left. So the command is repeated for a moment first.
        """
        for _ in range(10 if self._message else 0):
            time.sleep(0.02)
            self.repeat()
        for publisher in (self._bare, self.named):
            publisher.wait_for_all_acked(Duration(seconds=0.1))

    def _trajectory(self) -> JointTrajectory:
        """It begins at once, or the controller would lead to it from the measured state, which
        is late. It ends at rest, so the arm brakes if it is the last."""
        points = [
            JointTrajectoryPoint(
                positions=q, velocities=dq, accelerations=ddq,
                time_from_start=Duration(seconds=t).to_msg(),
            )
            for t, rows in (self._ahead() if self._ahead else ())
            for q, dq, ddq in [rows.tolist()]
        ]  # fmt: skip
        points = points or [JointTrajectoryPoint(positions=self._values)]
        return JointTrajectory(joint_names=self._names, points=points)
