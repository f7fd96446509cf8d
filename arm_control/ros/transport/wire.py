"""JointState messages as bytes, for the two topics that run at the control rate.

rclpy takes 50 μs to decode one message and encode another, and a `Layout` takes 4 μs. Two nodes do
so in each round trip, which rclpy would make a quarter longer.
"""

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from arm_control.report.logs.joint_bytes import JointReader, Joints, Layout, joints_of


class Decoder(JointReader):
    """Reads what a raw JointState subscription delivers."""

    def __init__(self) -> None:
        super().__init__(lambda data: joints_of(deserialize_message(data, JointState)))


class Encoder:
    """Makes what to publish for messages that differ only in frame, stamp and numbers."""

    def __init__(self) -> None:
        self._layouts: dict[str, Layout] = {}

    def __call__(self, joints: Joints) -> bytes:
        """Encode one message."""
        if joints.frame not in self._layouts:
            self._layouts[joints.frame] = Layout(joints)
        return self._layouts[joints.frame].write(joints)
