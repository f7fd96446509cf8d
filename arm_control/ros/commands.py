"""Efforts on their way out of the controller."""

from array import array

from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from arm_control.maths.arrays import Array
from arm_control.ros.messages import RELIABLE, SAFE


class CommandPublisher:
    """Sends each command to our simulator's topic and, if it listens, to ros2_control's."""

    def __init__(self, node: Node, joint_names: list[str]) -> None:
        self._named = node.create_publisher(JointState, "joint_commands", RELIABLE)
        self._bare = node.create_publisher(
            Float64MultiArray, "effort_controller/commands", RELIABLE
        )
        self._message, self._array = JointState(name=joint_names), Float64MultiArray()

    def send(self, u: Array, stamp: int, safe: bool = False) -> None:
        """Answer the state with this stamp."""
        header = self._message.header
        header.stamp.sec, header.stamp.nanosec = divmod(stamp, 1_000_000_000)
        header.frame_id = SAFE if safe else ""
        self._message.effort = self._array.data = array("d", u.tobytes())
        self.repeat()

    def repeat(self) -> None:
        """Send the last command again, if there is one."""
        if self._message.effort:
            self._named.publish(self._message)
            if self._bare.get_subscription_count():
                self._bare.publish(self._array)

    def flush(self) -> None:
        """Give the last command time to arrive."""
        for publisher in (self._bare, self._named):
            publisher.wait_for_all_acked(Duration(seconds=0.1))
