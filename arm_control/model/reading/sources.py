"""This module finds a robot's file and reads it into a `Description`. It needs no kernel."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from arm_control.errors import ArmControlError, blaming
from arm_control.files import data_folder
from arm_control.model.description import Description
from arm_control.model.reading.packages import find_resource
from arm_control.model.reading.urdf import read_urdf
from arm_control.model.reading.xacro_expansion import expand_xacro
from arm_control.model.reading.xml_tree import Element, parse_xml, read_bytes
from arm_control.settings.sources import parse_assignments


def find_robot(name: str) -> Path:
    """Return the absolute path of the file that a built-in name, a path or a URI stands for.

    Raises:
        ArmControlError: There is no such robot or file.
    """
    built_in = {path.stem: path for path in sorted(data_folder("urdf").glob("*.urdf"))}
    if (bullet := find_spec("pybullet_data")) and bullet.origin:
        built_in["panda"] = Path(bullet.origin).parent / "franka_panda/panda.urdf"
    if name in built_in or (name.lower() in built_in and not os.path.isfile(name)):
        return built_in[name.lower()]
    path = find_resource(name, Path.cwd()) if "://" in name else Path(os.path.expanduser(name))
    if path is None or not os.path.isfile(path):
        raise ArmControlError(
            f"unknown robot {name!r}: no such file; valid: {', '.join(built_in)}, "
            "a URDF or xacro file, or a package:// URI"
        )
    return Path(os.path.abspath(path))


def describe_file(path: Path, xacro_args: Mapping[str, object] | str = "") -> Description:
    """Read a URDF or xacro file. ``xacro_args`` is as `xacro_arguments` takes it."""
    root, taken = read_xml(path, xacro_args)
    with blaming(path):
        return replace(read_urdf(root, path.parent), arguments=taken)


def read_xml(
    path: Path, xacro_args: Mapping[str, object] | str = ""
) -> tuple[Element, frozenset[str]]:
    """Parse an XML file, and expand it if it is xacro.

    Returns:
        The root element, and the names of the xacro arguments that the file takes.
    """
    with blaming(path):
        root = parse_xml(read_bytes(path))
        if path.suffix.lower() == ".xacro" or _has_xacro(root):
            return expand_xacro(path, xacro_arguments(xacro_args))
        return root, frozenset()


def _has_xacro(root: Element) -> bool:
    """Return whether there is a xacro tag, or a limit such as ``${2*pi}``, as Kinova writes."""
    limits = (p.text or "" for p in root.iterfind(".//ros2_control//joint/command_interface/param"))
    return any(e.tag.startswith("xacro:") for e in root.iter()) or any("${" in x for x in limits)


def describe_text(urdf: str, folder: Path) -> Description:
    """Read the text of a URDF, looking for its meshes from ``folder``."""
    return read_urdf(parse_xml(urdf), folder)


def xacro_arguments(arguments: Mapping[str, object] | str) -> Mapping[str, object]:
    """Return arguments by name. They may be given as text, such as ``"model:=ur5 prefix:=a_"``."""
    if not isinstance(arguments, str):
        return arguments
    try:
        return parse_assignments(shlex.split(arguments))
    except ValueError as error:
        raise ArmControlError(f"xacro_args: {error}") from None
