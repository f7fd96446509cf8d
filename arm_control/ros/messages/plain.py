"""Qualities of service, and conversions between messages and arrays."""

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
"""How the ``frame_id`` of a state begins if that repeats because the simulator is paused."""
RESET = "reset"
"""In a state's ``frame_id``, before a token: the simulator has put the arm somewhere else."""


def nanoseconds(time: Any) -> int:
    """A Time or Duration message as a count."""
    return int(time.sec * 1_000_000_000 + time.nanosec)


def stamp(count: int) -> Time:
    """A count of nanoseconds as a Time message."""
    return Time(sec=count // 1_000_000_000, nanosec=count % 1_000_000_000)


def xyz(vector: Any) -> list[float]:
    """A Point or Vector3 as a list."""
    return [vector.x, vector.y, vector.z]


def point(position: Any) -> Point:
    """Three numbers as a Point."""
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)


def pose(T: Array) -> Pose:
    """A transform as a Pose."""
    x, y, z, w = to_quaternion(T[:3, :3]).tolist()
    return Pose(position=point(T[:3, 3]), orientation=Quaternion(x=x, y=y, z=z, w=w))


def wrench(values: Array) -> Wrench:
    """A force and a torque as a Wrench."""
    force, torque = (Vector3(x=x, y=y, z=z) for x, y, z in values.reshape(2, 3).tolist())
    return Wrench(force=force, torque=torque)
