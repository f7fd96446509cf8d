"""JointState messages as bytes, for the two topics that run at the control rate.

Converting a message to or from Python objects costs rclpy more than a control step. rclpy's own
serialisation checks each `Layout`, and handles whatever does not fit one.
"""

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from arm_control.report.logs.joint_bytes import JointReader, Joints, Layout, joints_of
from arm_control.ros.messages.plain import stamp


class Decoder(JointReader):
    """Reads what a raw JointState subscription delivers."""

    def __init__(self) -> None:
        super().__init__(_decode)


class Encoder:
    """Makes what to publish for messages that differ only in frame, stamp and numbers."""

    def __init__(self) -> None:
        self._layouts: dict[str, Layout | None] = {}

    def __call__(self, joints: Joints) -> bytes | JointState:
        """Encode one message."""
        if joints.frame not in self._layouts:
            self._layouts[joints.frame] = _verified_layout(joints)
        if layout := self._layouts[joints.frame]:
            return layout.write(joints)
        message = JointState(**dict(zip(Joints._fields[2:], map(list, joints[2:]), strict=True)))
        message.header.stamp, message.header.frame_id = stamp(joints.stamp), joints.frame
        return message


def _decode(data: bytes) -> Joints:
    return joints_of(deserialize_message(data, JointState))


def _verified_layout(joints: Joints) -> Layout | None:
    """The layout, if this middleware reads back what it writes."""
    layout = Layout(joints)
    data = layout.write(joints)
    try:
        return layout if _decode(data) == layout.read(data) else None
    except RuntimeError:
        return None
