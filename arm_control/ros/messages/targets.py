"""Messages to targets, trajectories and wrenches. Each raises for a message that it refuses."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, PoseStamped, WrenchStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from arm_control.control.reference.stamped import FollowAtStamp
from arm_control.control.reference.task import Task
from arm_control.control.reference.tasks import FollowLines
from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.maths.arrays import Array, as_array
from arm_control.maths.transforms import from_quaternion, invert, to_quaternion, transform_point
from arm_control.model.robot import Robot
from arm_control.planning.lines.plan import UnturnedPoint
from arm_control.planning.target import Target, indices_of
from arm_control.planning.trajectory import Trajectory
from arm_control.ros.messages.plain import nanoseconds, xyz

_STRONGEST_PUSH = 1e6
_UNTYPED = [0.0, 0.0, 0.0, 1.0]  # what ROS 2 fills in for a quaternion that is left out


def point_target(message: PointStamped, robot: Robot, q: Array | None) -> Target:
    """A point, moved into the root link."""
    return _in_root(Target(xyz(message.point)), frame_of(message, robot, q))


def pose_target(message: PoseStamped, robot: Robot, q: Array | None) -> Target:
    """A pose, moved into the root link."""
    turn = message.pose.orientation
    target = Target(xyz(message.pose.position), [*xyz(turn), turn.w])
    return _in_root(target, frame_of(message, robot, q))


def joint_target(message: JointState, robot: Robot, q: Array | None) -> Target:
    """Positions by name, or without names for the whole chain."""
    if not message.name:
        return Target(joints=message.position)
    indices_of(robot, tuple(message.name))
    positions = as_array(message.position, "position, one for each name,", len(message.name))
    return Target(joints=dict(zip(message.name, positions, strict=True)))


def trajectory(message: JointTrajectory, robot: Robot, q: Array | None) -> Trajectory:
    """The points of a trajectory, with their times from its start."""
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
    message: JointTrajectory, robot: Robot, q: Array | None
) -> Task | Trajectory:
    """A trajectory that waits for its stamp. One with no points stops the arm at once."""
    given, stamp = trajectory(message, robot, q), nanoseconds(message.header.stamp) * 1e-9
    return FollowAtStamp(given, stamp, time.time()) if stamp and len(given.times) else given


def path(message: Path, robot: Robot, q: Array | None) -> Task | Trajectory:
    """Lines through poses. An orientation of all zeros is not given, and no poses mean stop.

    A path that was typed with positions alone keeps the tool's orientation.
    """
    turns = [[*xyz(each.pose.orientation), each.pose.orientation.w] for each in message.poses]
    untyped, targets = all(turn == _UNTYPED for turn in turns), []
    for number, (each, turn) in enumerate(zip(message.poses, turns, strict=True)):
        with blaming(f"pose {number}"):
            frame = frame_of(each if each.header.frame_id else message, robot, q)
            target = _in_root(Target(xyz(each.pose.position), turn if any(turn) else None), frame)
            targets.append(UnturnedPoint(target.position) if untyped else target)
    return FollowLines(targets) if targets else Trajectory([], [])


def wrench(message: WrenchStamped, robot: Robot, q: Array | None) -> Array:
    """A force and torque at the tip, turned into root axes."""
    parts = as_array([xyz(message.wrench.force), xyz(message.wrench.torque)], "the wrench", 2, 3)
    if np.abs(parts).max() > _STRONGEST_PUSH:
        raise ArmControlError(f"the wrench must be smaller than {_STRONGEST_PUSH:g}")
    frame = frame_of(message, robot, q)
    return (parts if frame is None else parts @ frame[:3, :3].T).ravel()


def wrist_reading(message: WrenchStamped, robot: Robot) -> Array:
    """A wrist sensor's reading, moved to the tip and its axes. It may not be finite."""
    frame, tip = message.header.frame_id or robot.tip, robot.mounts[robot.tip]
    frame = frame if frame in robot.mounts else frame.removeprefix("/")
    valid = [name for name, mount in robot.mounts.items() if mount.body == tip.body]
    if frame not in valid:
        raise unknown("frame of a wrist sensor, which must be fixed to the tip,", frame, valid)
    pose = invert(tip.offset) @ robot.mounts[frame].offset
    force, torque = (
        np.array([xyz(message.wrench.force), xyz(message.wrench.torque)]) @ pose[:3, :3].T
    )
    return np.concatenate([force, torque + np.cross(pose[:3, 3], force)])


TOPICS: dict[str, tuple[type, Callable[[Any, Robot, Array | None], Target | Trajectory | Task]]] = {
    "target_point": (PointStamped, point_target),
    "target_pose": (PoseStamped, pose_target),
    "target_joint": (JointState, joint_target),
    "joint_trajectory": (JointTrajectory, stamped_trajectory),
    "target_path": (Path, path),
}


def body(message: Any) -> list[Any]:
    """A message's fields but the header, for telling a repeat."""
    if isinstance(message, Path):
        return [(each.header.frame_id, each.pose) for each in message.poses]
    return [
        getattr(message, name) for name in message.get_fields_and_field_types() if name != "header"
    ]


def frame_of(message: Any, robot: Robot, q: Array | None) -> Array | None:
    """The pose of a message's frame; None for the root."""
    frame = message.header.frame_id
    frame = frame if frame in robot.mounts else frame.removeprefix("/")
    if frame in ("", robot.root):
        return None
    if frame not in robot.mounts:
        raise unknown("frame", frame, robot.mounts)
    if q is None and robot.mounts[frame].body >= 0:
        raise ArmControlError(
            f"frame {frame!r} moves with the arm, so it cannot be used here, or not yet"
        )
    return robot.link_pose(np.zeros(robot.n) if q is None else q, frame)


def _in_root(target: Target, frame: Array | None) -> Target:
    if frame is None or target.position is None:
        return target
    position = transform_point(frame, target.position)
    if target.orientation is None:
        return Target(position)
    return Target(position, to_quaternion(frame[:3, :3] @ from_quaternion(target.orientation)))
