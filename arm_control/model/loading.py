"""`load_robot`: from a name, a path or a URI to a `Robot`."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path

from arm_control.errors import ArmControlError, warn
from arm_control.files import MAX_BYTES, data_folder, read_text
from arm_control.model.description import Description
from arm_control.model.inspection import assumptions
from arm_control.model.packages import find_resource
from arm_control.model.robot import Robot
from arm_control.model.urdf import read_urdf
from arm_control.model.xacro_expansion import expand_xacro
from arm_control.model.xml_tree import parse_xml
from arm_control.settings.sources import parse_assignments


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
    text = read_text(path)
    try:
        root = parse_xml(text)
        is_xacro = any(element.tag.startswith("xacro:") for element in root.iter())
        if is_xacro or path.suffix.lower() == ".xacro":
            text = expand_xacro(path, _arguments(xacro_args))
        return _build(_describe(text, path.parent), tip)
    except ArmControlError as error:
        raise ArmControlError(f"{path}: {error}") from None


def robot_from_text(urdf: str, tip: str | None = None) -> Robot:
    """Load a robot from the text of a URDF, as the ``robot_description`` topic carries it."""
    return _build(_describe(urdf, Path.cwd()), tip)


def find_robot(name: str) -> Path:
    """The absolute path of the file that ``robot`` names."""
    built_in = {path.stem: path for path in sorted(data_folder("urdf").glob("*.urdf"))}
    if name in built_in:
        return built_in[name]
    path = find_resource(name, Path.cwd()) if "://" in name else Path(os.path.expanduser(name))
    if path is None or not os.path.isfile(path):
        raise ArmControlError(
            f"unknown robot {name!r}: no such file; valid: {', '.join(built_in)}, "
            "a URDF or xacro file, or a package:// URI"
        )
    return Path(os.path.abspath(path))


def _arguments(arguments: Mapping[str, object] | str) -> Mapping[str, object]:
    if not isinstance(arguments, str):
        return arguments
    try:
        return parse_assignments(shlex.split(arguments))
    except ValueError as error:
        raise ArmControlError(f"xacro_args: {error}") from None


def _describe(urdf: str, folder: Path) -> Description:
    if len(urdf) > MAX_BYTES:
        raise ArmControlError(f"the URDF is larger than the limit of {MAX_BYTES // 2**20} MiB")
    return read_urdf(parse_xml(urdf), folder)


def _build(description: Description, tip: str | None) -> Robot:
    robot = Robot(description, tip)
    for message in assumptions(robot):
        warn(f"{robot.name}: {message}")
    return robot
