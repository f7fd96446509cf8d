"""This module is the one place that resolves a frame, for targets, obstacles and sensors alike.

A frame is a (4, 4) pose in the root link's frame, or a name. A name is that of a link, or one that
a `Lookup` such as TF knows.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from arm_control.errors import ArmControlError, unknown
from arm_control.maths.arrays import Array, as_array
from arm_control.maths.transforms import from_quaternion, invert, to_quaternion, transform
from arm_control.model.robot import Robot
from arm_control.model.tooled import bare_of

WORLD_FRAMES = ("", "world", "map")
"""An obstacle in one of these frames is in the root link's, unless the name is otherwise known."""
Lookup: TypeAlias = Callable[[Robot, str], tuple[str, Array] | None]
"""A function that gives a link and a named frame's (4, 4) pose in it, or None if it cannot."""

# A rotation matrix that was rounded to three decimals is this near to orthonormal.
_ROUNDING = 3e-3
# Taught points that are within this distance of a line, in m, are on it: an arm is no more exact.
_ON_LINE = 1e-3


def frame_from_points(origin: ArrayLike, on_x_axis: ArrayLike, in_xy_plane: ArrayLike) -> Array:
    """Return the work frame that three points define, as when the tip has touched a tray's corners.

    Args:
        origin: The frame's origin [x, y, z] in the root link's frame, in m.
        on_x_axis: A point on the positive x axis, in the same form.
        in_xy_plane: A point in the xy plane, on the side of positive y, in the same form.

    Returns:
        The frame's (4, 4) pose. Its z axis follows by the right-hand rule.

    Raises:
        ArmControlError: A point is malformed, or the three are within 1 mm of one line.
    """
    start = as_array(origin, "origin", 3)
    along = as_array(on_x_axis, "on_x_axis", 3) - start
    across = as_array(in_xy_plane, "in_xy_plane", 3) - start
    normal = np.cross(along, across)
    longest = np.linalg.norm([along, across, across - along], axis=1).max()
    # The triangle's least height is twice its area over its longest side.
    if not np.linalg.norm(normal) > _ON_LINE * longest:
        raise ArmControlError(
            f"the three points are on a line, to within {_ON_LINE * 1e3:g} mm, and so give no "
            "frame; take them at three corners of the work"
        )
    x, z = along / np.linalg.norm(along), normal / np.linalg.norm(normal)
    return transform(np.column_stack([x, np.cross(z, x), z]), start)


def is_pose(value: Any) -> bool:
    """Return whether a value has the shape of a pose, which is (4, 4)."""
    try:
        return len(value) == 4 and np.shape(value) == (4, 4)
    except (TypeError, ValueError):
        return False


def as_pose(value: ArrayLike, name: str) -> Array:
    """Return a checked (4, 4) pose, with any rounding of its rotation matrix undone.

    Raises:
        ArmControlError: The value, which the message calls ``name``, is not a rigid transform.
    """
    pose = as_array(value, name, 4, 4)
    R = pose[:3, :3]
    if np.abs(pose[3] - [0, 0, 0, 1]).max() > _ROUNDING:
        raise ArmControlError(f"{name} must have the last row [0, 0, 0, 1]; is it transposed?")
    if np.abs(R).max() > 2 or np.abs(R.T @ R - np.eye(3)).max() > _ROUNDING or np.linalg.det(R) < 0:
        raise ArmControlError(f"{name} must hold a rotation, with no scale, shear or mirroring")
    return transform(from_quaternion(to_quaternion(R)), pose[:3, 3])


def frame_pose(robot: Robot, name: str, q: Array | None, lookup: Lookup | None = None) -> Array:
    """Return a named frame's (4, 4) pose in the root link's frame.

    Args:
        robot: The robot.
        name: The frame's name. An empty one means the root link.
        q: The joint positions, which place a frame that moves with the arm, or None if unknown.
        lookup: The source of frames that the robot lacks, if there is one.

    Raises:
        ArmControlError: The frame is unknown, or it moves with the arm and ``q`` is None.
    """
    link, offset = _require(robot, name, lookup)
    if robot.mounts[link].body < 0:
        return np.asarray(robot.mounts[link].offset @ offset)
    if q is None:
        raise ArmControlError(
            f"frame {name!r} moves with the arm, so it cannot be used here, or not yet; give the "
            f"pose in {robot.root!r}, or in another link that is fixed"
        )
    return np.asarray(robot.link_pose(q, link) @ offset)


def work_frame(
    robot: Robot, name: str, q: Array | None, lookup: Lookup | None = None, group: str | None = None
) -> Array:
    """Return `frame_pose` for a name in a script, where ``"root"`` and ``"tip"`` are names too.

    On a robot with several tips, ``group`` says whose tip that is.
    """
    own = {"root": robot.root, "tip": robot.tip if group is None else robot.tips[group]}
    word = name if name in robot.mounts else name.strip().lower()
    return frame_pose(robot, own.get(word, name), q, lookup)


def fixed_frame(robot: Robot, name: str, lookup: Lookup | None = None) -> Array:
    """Return the (4, 4) pose of an obstacle's frame, which may also be one of `WORLD_FRAMES`.

    Raises:
        ArmControlError: The frame moves with the arm, or is unknown.
    """
    if _find(robot, name, lookup):
        return frame_pose(robot, name, None, lookup)
    if name.removeprefix("/") not in WORLD_FRAMES:
        fixed = [link for link, mount in robot.mounts.items() if mount.body < 0]
        raise unknown("fixed frame", name, dict.fromkeys([*fixed, *WORLD_FRAMES[1:]]))
    return np.eye(4)


def sensor_frame(robot: Robot, name: str, lookup: Lookup | None = None) -> Array:
    """Return the (4, 4) pose of a wrist sensor's frame in that of the bare robot's tip.

    Raises:
        ArmControlError: The frame is unknown, or is not fixed to the tip.
    """
    flange = bare_of(robot).tip
    tip = robot.mounts[flange]
    link, offset = _find(robot, name or flange, lookup) or (robot.root, np.eye(4))
    if robot.mounts[link].body != tip.body:
        valid = [each for each, mount in robot.mounts.items() if mount.body == tip.body]
        raise unknown("frame of a wrist sensor, which must be fixed to the tip,", name, valid)
    return np.asarray(invert(tip.offset) @ robot.mounts[link].offset @ offset)


def _find(robot: Robot, name: str, lookup: Lookup | None) -> tuple[str, Array] | None:
    """Return a link and a frame's pose in it, or None. ROS 1 put a slash before a name."""
    name = name if name in robot.mounts else name.removeprefix("/")
    if not name or name in robot.mounts:
        return name or robot.root, np.eye(4)
    return lookup(robot, name) if lookup else None


def _require(robot: Robot, name: str, lookup: Lookup | None) -> tuple[str, Array]:
    if found := _find(robot, name, lookup):
        return found
    error = unknown("frame", name, robot.mounts)
    raise ArmControlError(f"{error}, or a frame that TF joins to one") if lookup else error
