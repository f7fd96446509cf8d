"""This module converts messages to targets, trajectories, twists and wrenches.

Each converter takes the message, the robot, and the joint positions ``q``, shape (n,). These place
the frames that move with the arm, and are None until a state has come. ``tf`` finds the frames that
the robot lacks. Each converter raises `ArmControlError` for a message that it refuses.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, PoseStamped, TwistStamped, WrenchStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from arm_control.control.reference.stamped import FollowAtStamp
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import FollowLines
from arm_control.errors import ArmControlError, blaming
from arm_control.geometry.scenes.frames import Lookup, frame_pose, sensor_frame
from arm_control.maths.arrays import Array, as_array
from arm_control.model.robot import Robot
from arm_control.planning.lines.plan import UnturnedPoint
from arm_control.planning.target import Target, indices_of
from arm_control.planning.trajectory import Trajectory
from arm_control.ros.messages.plain import nanoseconds, xyz

TWIST = "target_twist"
"""The topic by which the tip is jogged."""
_LARGEST = 1e6  # No force, torque or speed is this large, and turning a larger one could overflow.
_DEFAULT_QUATERNION = [0.0, 0.0, 0.0, 1.0]  # ROS 2 fills this in for a quaternion that is left out.


def point_target(
    message: PointStamped, robot: Robot, q: Array | None, tf: Lookup | None = None
) -> Target:
    """Convert a point to a target for the tip's position, in the root link's frame."""
    return _in_root(Target(xyz(message.point)), message, robot, q, tf)


def pose_target(
    message: PoseStamped, robot: Robot, q: Array | None, tf: Lookup | None = None
) -> Target:
    """Convert a pose to a target for the tip's position and orientation, in the root's frame."""
    turn = message.pose.orientation
    target = Target(xyz(message.pose.position), [*xyz(turn), turn.w])
    return _in_root(target, message, robot, q, tf)


def joint_target(
    message: JointState, robot: Robot, q: Array | None, tf: Lookup | None = None
) -> Target:
    """Convert joint positions to a target. Without names, they must cover the whole chain."""
    if not message.name:
        return Target(joints=message.position)
    indices_of(robot, tuple(message.name))
    positions = as_array(message.position, "position, one for each name,", len(message.name))
    return Target(joints=dict(zip(message.name, positions, strict=True)))


def trajectory(
    message: JointTrajectory, robot: Robot, q: Array | None, tf: Lookup | None = None
) -> Trajectory:
    """Convert a JointTrajectory to a trajectory whose times count from its start, in s."""
    columns = []
    for name in ("positions", "velocities", "accelerations"):
        rows = [getattr(point, name) for point in message.points]
        wanted = name == "positions" or any(rows)
        if wanted and any(len(row) != len(message.joint_names) for row in rows):
            raise ArmControlError(f"every point needs {name} for each of the joint_names")
        columns.append(rows if wanted else None)
    times = [nanoseconds(point.time_from_start) * 1e-9 for point in message.points]
    sent = nanoseconds(message.header.stamp)
    return Trajectory(times, columns[0] or [], columns[1], columns[2], message.joint_names, sent)


def stamped_trajectory(
    message: JointTrajectory, robot: Robot, q: Array | None, tf: Lookup | None = None
) -> Task | Trajectory:
    """Convert a trajectory that is to wait for its stamp. One with no points stops the arm now."""
    given = trajectory(message, robot, q, tf)
    stamp = nanoseconds(message.header.stamp) * 1e-9
    return FollowAtStamp(given, stamp, time.time()) if stamp and len(given.times) else given


def path(
    message: Path, robot: Robot, q: Array | None, tf: Lookup | None = None
) -> Task | Trajectory:
    """Convert a Path to a task of straight lines through its poses. An empty one stops the arm.

    An orientation of all zeros counts as not given. A path that was typed with positions alone
    keeps the tool's orientation.
    """
    quaternions = [[*xyz(each.pose.orientation), each.pose.orientation.w] for each in message.poses]
    positions_only = all(turn == _DEFAULT_QUATERNION for turn in quaternions)
    targets = []
    for number, (each, turn) in enumerate(zip(message.poses, quaternions, strict=True)):
        with blaming(f"pose {number}"):
            given = Target(xyz(each.pose.position), turn if any(turn) else None)
            target = _in_root(given, each if each.header.frame_id else message, robot, q, tf)
            targets.append(UnturnedPoint(target.position) if positions_only else target)
    return FollowLines(targets) if targets else Trajectory([], [])


def wrench(
    message: WrenchStamped, robot: Robot, q: Array | None, tf: Lookup | None = None
) -> Array:
    """Convert a wrench at the tip to the root link's axes, in N and N·m, shape (6,)."""
    pose = frame_pose(robot, message.header.frame_id, q, tf)
    return _turned("the wrench", pose, message.wrench.force, message.wrench.torque)


def twist(message: TwistStamped, robot: Robot, q: Array | None, tf: Lookup | None = None) -> Array:
    """Convert the tip's own velocity to the root link's axes, in m/s and rad/s, shape (6,)."""
    pose = frame_pose(robot, message.header.frame_id, q, tf)
    return _turned("the twist", pose, message.twist.linear, message.twist.angular)


def wrist_reading(message: WrenchStamped, robot: Robot, tf: Lookup | None = None) -> Array:
    """Convert a wrist sensor's reading to a wrench about the bare robot's tip, in its axes.

    Returns:
        The force in N and the torque in N·m, shape (6,). The values may not be finite.

    Raises:
        ArmControlError: The message's frame is not fixed to the tip.
    """
    pose = sensor_frame(robot, message.header.frame_id, tf)
    force, torque = (
        np.array([xyz(message.wrench.force), xyz(message.wrench.torque)]) @ pose[:3, :3].T
    )
    return np.concatenate([force, torque + np.cross(pose[:3, 3], force)])


TOPICS: dict[str, tuple[type, Callable[..., Target | Trajectory | Task]]] = {
    "target_point": (PointStamped, point_target),
    "target_pose": (PoseStamped, pose_target),
    "target_joint": (JointState, joint_target),
    "joint_trajectory": (JointTrajectory, stamped_trajectory),
    "target_path": (Path, path),
}


def body(message: Any) -> list[Any]:
    """Return a message's fields without its header, so that a repeat can be detected."""
    if isinstance(message, Path):
        return [(each.header.frame_id, each.pose) for each in message.poses]
    return [
        getattr(message, name) for name in message.get_fields_and_field_types() if name != "header"
    ]


def _turned(name: str, pose: Array, *vectors: Any) -> Array:
    """Return two vector messages, which are along the axes of a pose, as six root-axis numbers."""
    parts = as_array(list(map(xyz, vectors)), name, 2, 3)
    if np.abs(parts).max() > _LARGEST:
        raise ArmControlError(f"{name} must be smaller than {_LARGEST:g}")
    return (parts @ pose[:3, :3].T).ravel()


def _in_root(
    target: Target, message: Any, robot: Robot, q: Array | None, tf: Lookup | None
) -> Target:
    """Take a target from the frame that a message's header names to the root link's."""
    name = message.header.frame_id
    return target if name in ("", robot.root) else target.placed(frame_pose(robot, name, q, tf))
