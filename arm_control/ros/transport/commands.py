"""Efforts on their way out of the controller."""

import time

from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from arm_control.maths.arrays import Array
from arm_control.ros.messages.plain import RELIABLE, SAFE
from arm_control.ros.transport.wire import Encoder, Joints


class CommandPublisher:
    """Sends each command to our simulator's topic and, while ``bare``, to ros2_control's."""

    def __init__(
        self, node: Node, joint_names: list[str], topic: str = "effort_controller/commands"
    ) -> None:
        self._named = node.create_publisher(JointState, "joint_commands", RELIABLE)
        self._bare = node.create_publisher(Float64MultiArray, topic, RELIABLE)
        self._names, self._encode = joint_names, Encoder()
        self._message: bytes | JointState | None = None
        self._efforts: list[float] = []
        self.bare = True
        """Whether the subscribers of the other topic are known to take efforts."""

    def send(self, u: Array, stamp: int, safe: bool = False) -> None:
        """Answer the state with this stamp."""
        self._efforts = u.tolist()
        self._message = self._encode(
            Joints(stamp, SAFE if safe else "", self._names, (), (), self._efforts)
        )
        self.repeat()

    def repeat(self) -> None:
        """Send the last command again, if there is one."""
        if self._message:
            self._named.publish(self._message)
            if self.bare and self._bare.get_subscription_count():
                self._bare.publish(Float64MultiArray(data=self._efforts))

    def flush(self) -> None:
        """Give the last command time to arrive.

        A best-effort reader acknowledges nothing, and drops what it has yet to read from a
        publisher that it hears has left. So the command is repeated for a moment first.
        """
        for _ in range(10 if self._message else 0):
            time.sleep(0.02)
            self.repeat()
        for publisher in (self._bare, self._named):
            publisher.wait_for_all_acked(Duration(seconds=0.1))
