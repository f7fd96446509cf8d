"""This module handles JointState messages as bytes, for the two topics at the control rate.

rclpy takes 50 μs to decode one message and encode another, and a `Layout` takes 4 μs. Two nodes do
so in each round trip, which rclpy would make a quarter longer.
"""

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from arm_control.report.logs.joint_bytes import JointReader, Joints, Layout, joints_of


class Decoder(JointReader):
    """Decodes the bytes that a raw JointState subscription delivers."""

    def __init__(self) -> None:
        super().__init__(lambda data: joints_of(deserialize_message(data, JointState)))


class Encoder:
    """Encodes JointState messages that differ only in their frame, stamp and numbers."""

    def __init__(self) -> None:
        self._layouts: dict[str, Layout] = {}

    def __call__(self, joints: Joints) -> bytes:
        """Return one message as bytes, ready to publish."""
        if joints.frame not in self._layouts:
            self._layouts[joints.frame] = Layout(joints)
        return self._layouts[joints.frame].write(joints)
