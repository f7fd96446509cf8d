"""This module is the one place that resolves the frame in which an obstacle is given."""

import numpy as np

from arm_control.errors import ArmControlError, unknown
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot

WORLD_FRAMES = ("", "world", "map")
"""These frames mean the root link, unless the robot has a link of that name."""


def fixed_frame(robot: Robot, name: str) -> Array:
    """Return a fixed frame's (4, 4) pose in the root link's frame.

    Raises:
        ArmControlError: The frame moves with the arm, or is unknown.
    """
    name = name if name in robot.mounts else name.removeprefix("/")
    if name in robot.mounts and robot.mounts[name].body < 0:
        return np.array(robot.mounts[name].offset)
    if name in robot.mounts:
        raise ArmControlError(
            f"frame {name!r} moves with the arm; give the pose in {robot.root!r}, or in another "
            "link that is fixed"
        )
    if name not in WORLD_FRAMES:
        fixed = [link for link, mount in robot.mounts.items() if mount.body < 0]
        raise unknown("fixed frame", name, dict.fromkeys([*fixed, *WORLD_FRAMES[1:]]))
    return np.eye(4)
