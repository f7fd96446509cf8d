"""This module publishes the controller's commands."""

import time
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from arm_control.maths.arrays import Array
from arm_control.ros.messages.plain import RELIABLE, SAFE
from arm_control.ros.transport.wire import Encoder, Joints
from arm_control.settings.topic_patterns import is_pattern
from arm_control.settings.vocabulary import EFFORT, MIT, POSITION, VELOCITY, takes_trajectories


class CommandPublisher:
    """Publishes each command on ``joint_commands`` and, while ``bare``, to ros2_control.

    Args:
        node: The controller's ROS node.
        joint_names: The names of the arm's joints, in the order of the commands.
        topic: The topic of the ros2_control controller. If it is a pattern, `open` must choose one.
        interface: What the drives take: ``effort``, ``position``, ``velocity`` or ``mit``.

    Attributes:
        named: The publisher of ``joint_commands``, whose messages name the joints.
    """

    def __init__(
        self,
        node: Node,
        joint_names: list[str],
        topic: str = "effort_controller/commands",
        interface: str = EFFORT,
    ) -> None:
        self._node = node
        self.named = node.create_publisher(JointState, "joint_commands", RELIABLE)
        self._timed = False
        self._bare: Any = None
        if not is_pattern(topic):
            self.open(topic)
        self._names = joint_names
        self._encode = Encoder()
        self._interface = interface
        self._message: bytes | JointState | None = None
        self._values: list[Any] = []
        self.bare = True
        """Whether the subscribers of the ros2_control topic are known to take such commands."""

    def open(self, topic: str) -> None:
        """Publish to ros2_control on this topic from now on, unless there is one already."""
        if not self._bare:
            self._timed = takes_trajectories(topic)
            kind = JointTrajectory if self._timed else Float64MultiArray
            self._bare = self._node.create_publisher(kind, topic, RELIABLE)

    def send(self, u: Array, stamp: int, safe: bool = False) -> None:
        """Publish a new command, but not to a trajectory controller, which `play` is for.

        Args:
            u: The efforts, positions or velocities, shape (n,). For MIT drives, it has rows of
                positions, velocities and efforts, shape (3, n).
            stamp: The stamp of the state that the command answers, in ns.
            safe: Whether to mark the command as the safe command, which follows a fault or an exit.
        """
        self._values = u.tolist()
        fields = self._values
        if self._interface != MIT:
            fields = [fields if self._interface == k else () for k in (POSITION, VELOCITY, EFFORT)]
        self._message = self._encode(Joints(stamp, SAFE if safe else "", self._names, *fields))
        self.repeat()

    def repeat(self) -> None:
        """Send the last command again, if there is one."""
        if self._message:
            self.named.publish(self._message)
            if not self._timed and self._heard:
                self._bare.publish(Float64MultiArray(data=self._values))

    @property
    def plays(self) -> bool:
        """Whether a trajectory controller takes the commands."""
        return self._timed and self._heard

    def play(self, trajectory: JointTrajectory) -> None:
        """Publish a trajectory. It ends at rest, so it needs no repeat and no safe command."""
        self._bare.publish(trajectory)

    def flush(self) -> None:
        """Give the last command time to arrive.

        A best-effort reader acknowledges nothing, and drops what it has yet to read from a
        publisher that it hears has left. So the command is repeated for a moment first.
        """
        for _ in range(10 if self._message else 0):
            time.sleep(0.02)
            self.repeat()
        for publisher in filter(None, (self._bare, self.named)):
            publisher.wait_for_all_acked(Duration(seconds=0.1))

    @property
    def _heard(self) -> bool:
        """Whether the ros2_control topic has a subscriber that may be sent commands."""
        wanted = self.bare and self._bare and self._interface != MIT
        return bool(wanted and self._bare.get_subscription_count())
