"""This module reads a tool from its YAML file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError, blaming, place_of, unknown
from arm_control.geometry.scenes.obstacles import Box, Cylinder, Mesh, Obstacle, Sphere
from arm_control.geometry.solids.mesh_files import read_mesh
from arm_control.geometry.tool import Tool
from arm_control.settings.kinds import FLAG, PATH, POSITIVE, Kind, between, choice, numbers, whole
from arm_control.settings.yaml_text import load_yaml, lower_keys

VERSION = 1
_POINT = numbers("[x, y, z]", lambda count: count == 3)
_QUATERNION = numbers("a quaternion [x, y, z, w]", lambda count: count == 4)
_TOOL: dict[str, Kind[Any]] = {
    "tip": _POINT,
    "orientation": _QUATERNION,
    "mass": between(0, 1e4),
    "centre": _POINT,
    "suction": FLAG,
}
_SIZES: dict[str, dict[str, Kind[Any]]] = {
    "box": {"size": numbers("three lengths", lambda count: count == 3, POSITIVE)},
    "sphere": {"radius": POSITIVE},
    "cylinder": {"radius": POSITIVE, "length": POSITIVE},
    "mesh": {"file": PATH},
}
"""Each kind of shape must have these keys."""
_SHAPE = choice(*_SIZES)


def load_tool(path: str | os.PathLike[str]) -> Tool:
    """Read a tool from a YAML file, as the setting ``tool`` does.

    Args:
        path: The file. It has ``tool_version: 1``, and the arguments of `Tool` as keys.

    Returns:
        The tool.

    Raises:
        ArmControlError: The file is unreadable or of a newer format, or it has a missing or unknown
            key or a bad value. The message gives the line.
    """
    if not isinstance(path, str | os.PathLike):
        raise ArmControlError(f"a tool's file must be a name or a path, got {path!r}")
    path = Path(path).expanduser()
    tree = load_yaml(path)
    with blaming(path):
        fields = lower_keys(tree) if isinstance(tree, dict) else {}
        if "tool_version" not in fields:
            raise ArmControlError(f"not a tool: it lacks the line tool_version: {VERSION}")
        version = whole(1, 10**6).check("tool_version", fields.pop("tool_version"))
        if version > VERSION:
            raise ArmControlError(
                f"its format version is {version}, newer than this arm_control's {VERSION}; upgrade"
            )
        values = _checked(fields, {**_TOOL, "shapes": Kind("a list", _listed)}, ["tip"])
        shapes = [_shape(entry, path.parent) for entry in values.pop("shapes", ())]
        return Tool(**values, shapes=shapes)


def _listed(value: Any) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(each, dict) and each for each in value):
        raise ArmControlError("each shape is an item such as - {shape: sphere, radius: 0.02}")
    return value


def _checked(
    fields: Mapping[str, Any], kinds: Mapping[str, Kind[Any]], needed: list[str]
) -> dict[str, Any]:
    """Convert a mapping's values, and refuse a key that is unknown or missing."""
    for key in fields:
        if key not in kinds:
            raise unknown("key", key, kinds)
    if missing := [key for key in needed if key not in fields]:
        place = place_of(next(iter(fields), ""))
        raise ArmControlError(f"{place}{', '.join(missing)} missing; is the file cut short?")
    return {str(key): kinds[key].check(key, value) for key, value in fields.items()}


def _shape(entry: Mapping[str, Any], folder: Path) -> Obstacle:
    """Build one of a tool's shapes. A mesh's file is looked for from ``folder``."""
    fields = lower_keys(entry)
    shape = _checked({k: v for k, v in fields.items() if k == "shape"}, {"shape": _SHAPE}, [])
    place = place_of(next(iter(fields)))
    if not (kind := shape.get("shape")):
        raise ArmControlError(f"{place}shape missing; it is one of {', '.join(_SIZES)}")
    optional: dict[str, Kind[Any]] = {"position": _POINT, "orientation": _QUATERNION}
    if kind == "mesh":
        optional["scale"] = POSITIVE
    values = _checked(fields, {"shape": _SHAPE, **_SIZES[kind], **optional}, list(_SIZES[kind]))
    del values["shape"]
    with blaming(place.removesuffix(": ")):
        if kind == "mesh":
            file = folder / Path(values.pop("file").replace("\\", "/")).expanduser()
            with blaming(file):
                vertices, triangles = read_mesh(file)
            return Mesh(np.asarray(vertices) * values.pop("scale", 1.0), triangles, **values)
        if kind == "sphere":
            values.pop("orientation", None)
            return Sphere(**values)
        return Box(**values) if kind == "box" else Cylinder(**values)
