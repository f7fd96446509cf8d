"""This module has the qualities of service, and conversions between messages and arrays."""

from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3, Wrench
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_quaternion

RELIABLE = QoSProfile(depth=10)
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

SAFE = "safe"
"""The ``frame_id`` of a command that answers no state: the controller has stopped its task."""
PAUSED = "paused"
"""The start of the ``frame_id`` of a state that repeats because the simulator is paused."""
RESET = "reset"
"""The word, before a token in a state's ``frame_id``, that says the simulator moved the arm."""


def nanoseconds(time: Any) -> int:
    """Convert a Time or Duration message to a count of nanoseconds."""
    return int(time.sec * 1_000_000_000 + time.nanosec)


def stamp(count: int) -> Time:
    """Convert a count of nanoseconds to a Time message."""
    return Time(sec=count // 1_000_000_000, nanosec=count % 1_000_000_000)


def xyz(vector: Any) -> list[float]:
    """Convert a Point or Vector3 message to the list [x, y, z]."""
    return [vector.x, vector.y, vector.z]


def point(position: Any) -> Point:
    """Convert three numbers to a Point message."""
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)


def pose(T: Array) -> Pose:
    """Convert a 4x4 homogeneous transform to a Pose message."""
    x, y, z, w = to_quaternion(T[:3, :3]).tolist()
    return Pose(position=point(T[:3, 3]), orientation=Quaternion(x=x, y=y, z=z, w=w))


def wrench(values: Array) -> Wrench:
    """Convert a force and a torque, shape (6,), to a Wrench message."""
    force, torque = (Vector3(x=x, y=y, z=z) for x, y, z in values.reshape(2, 3).tolist())
    return Wrench(force=force, torque=torque)
