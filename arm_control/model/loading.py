"""`load_robot`: from a name, a path or a URI to a `Robot`."""

import os
from collections.abc import Mapping
from pathlib import Path

from arm_control.errors import ArmControlError, blaming, warn
from arm_control.model.description import Description
from arm_control.model.inspection import assumptions
from arm_control.model.reading.sources import describe_file, describe_text, find_robot
from arm_control.model.robot import Robot


def load_robot(
    robot: str | os.PathLike[str] = "two_link",
    tip: str | None = None,
    xacro_args: Mapping[str, object] | str = "",
) -> Robot:
    """Load a built-in robot, a URDF or xacro file, or a ``package://`` URI.

    ``tip`` is the controlled link: by default ``tool0``, or else the only leaf. ``xacro_args`` is
    a mapping, or text such as ``"model:=ur5 prefix:=left_"``.
    """
    if not isinstance(robot, str | os.PathLike):
        raise ArmControlError(f"robot must be a name or a path, got {robot!r}")
    path = find_robot(os.fspath(robot))
    description = describe_file(path, xacro_args)
    with blaming(path):
        return _build(description, tip)


def robot_from_text(urdf: str, tip: str | None = None) -> Robot:
    """Load a robot from the text of a URDF, as the ``robot_description`` topic carries it."""
    return _build(describe_text(urdf, Path.cwd()), tip)


def _build(description: Description, tip: str | None) -> Robot:
    robot = Robot(description, tip)
    for message in assumptions(robot):
        warn(f"{robot.name}: {message}")
    return robot
