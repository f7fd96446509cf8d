"""Reading URDF elements into a `Description`. Tags that control does not need are passed over."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from xml.etree import ElementTree

import numpy as np

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_rpy, transform
from arm_control.model.description import MOVABLE, Description, Joint, Link, Visual, order_tree
from arm_control.model.reading.packages import find_resource
from arm_control.model.reading.xml_tree import Element

T = TypeVar("T")

MAX_LINKS = 2000
_LARGEST = 1e30  # Exporters write 1e16 for "unlimited"; products of anything larger overflow.
_KINDS = (*MOVABLE, "fixed", "floating", "planar")
_SHAPES: dict[str, dict[str, int]] = {
    "box": {"size": 3},
    "cylinder": {"radius": 1, "length": 1},
    "sphere": {"radius": 1},
    "mesh": {"scale": 3},
}


def read_urdf(robot: Element, folder: Path) -> Description:
    """Read a ``<robot>`` element. Meshes are looked for from ``folder``."""
    if robot.tag != "robot":
        raise ArmControlError(f"not a URDF: expected <robot>, found <{robot.tag}>")
    if robot.find("link") is None:
        raise ArmControlError("the <robot> has no links")
    if max(len(robot.findall("link")), len(robot.findall("joint"))) > MAX_LINKS:
        raise ArmControlError(f"more links or joints than the limit of {MAX_LINKS}")
    meshes, missing = _resolve_meshes(robot, folder)
    colours = {
        material.get("name", ""): colour
        for material in robot.iter("material")
        if (colour := _colour(material))
    }
    links = _read_named(robot, "link", lambda link: _link(link, meshes, colours))
    root, joints = order_tree(links, list(_read_named(robot, "joint", _joint).values()))
    name = robot.attrib.setdefault("name", "robot")
    for unused in [child for child in robot if child.tag not in ("link", "joint", "material")]:
        robot.remove(unused)
    return Description(name, root, links, joints, ElementTree.tostring(robot, "unicode"), missing)


def _read_named(robot: Element, tag: str, read: Callable[[Any], T]) -> dict[str, T]:
    items: dict[str, T] = {}
    element: Any
    for element in robot.findall(tag):
        name = element.get("name")
        if not name:
            raise ArmControlError(f"line {element.line}: a {tag} has no name")
        if name in items:
            raise ArmControlError(f"line {element.line}: duplicate {tag} name {name!r}")
        with blaming(f"{tag} {name!r} (line {element.line})"):
            items[name] = read(element)
    return items


def _numbers(element: Any, attribute: str, default: tuple[float, ...]) -> tuple[float, ...]:
    text = "" if element is None else element.get(attribute, "")
    if not text:
        return default
    where = f'<{element.tag} {attribute}="{text[:60]}"> on line {element.line}'
    if re.search(r"\d,\d", text):
        raise ArmControlError(
            f"{where} has a decimal comma; use points, and spaces between numbers"
        )
    try:
        values = tuple(float(word) for word in text.split())
    except ValueError:
        hint = "; if this is xacro, name the file .xacro" if "$" in text else ""
        raise ArmControlError(f"{where} is not numbers separated by spaces{hint}") from None
    if len(values) != len(default):
        raise ArmControlError(f"{where} needs {len(default)} number(s), not {len(values)}")
    if not all(abs(value) < _LARGEST for value in values):
        if attribute in ("lower", "upper", "effort", "velocity") and math.isfinite(values[0]):
            return (math.copysign(math.inf, values[0]),)
        raise ArmControlError(f"{where} is not finite")
    element.set(attribute, " ".join(text.split()))
    return values


def _number(element: Any, attribute: str, signed: bool = True) -> float:
    (value,) = _numbers(element, attribute, (0.0,))
    if value < 0 and not signed:
        raise ArmControlError(f"<{element.tag} {attribute}> on line {element.line} is negative")
    return value


def _origin(parent: Any) -> Array:
    origin = None if parent is None else parent.find("origin")
    rpy, xyz = (_numbers(origin, name, (0.0, 0.0, 0.0)) for name in ("rpy", "xyz"))
    return transform(from_rpy(rpy) if any(rpy) else None, xyz)


def _link(link: Any, meshes: dict[str, Path], colours: dict[str, tuple[float, ...]]) -> Link:
    frame, tensor = _origin(link.find("inertial")), link.find("inertial/inertia")
    xx, yy, zz, xy, xz, yz = (
        _number(tensor, name) for name in ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
    )
    inertia = frame[:3, :3] @ np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]) @ frame[:3, :3].T
    visuals = []
    for visual in link.findall("visual"):
        for geometry in visual.findall("geometry/*"):
            mesh = meshes.get(geometry.get("filename"))
            if geometry.tag not in _SHAPES or (geometry.tag == "mesh" and mesh is None):
                continue
            size = {
                name: _numbers(geometry, name, (1.0,) * count)
                for name, count in _SHAPES[geometry.tag].items()
            }
            material = visual.find("material")
            colour = None
            if material is not None:
                colour = _colour(material) or colours.get(material.get("name"))
            visuals.append(Visual(_origin(visual), geometry.tag, size, mesh, colour))
    mass = _number(link.find("inertial/mass"), "value", signed=False)
    return Link(link.get("name"), mass, frame[:3, 3], inertia, tuple(visuals))


def _colour(material: Any) -> tuple[float, ...] | None:
    if material.find("color") is not None:
        with suppress(ArmControlError):  # A bad colour is no reason to refuse a robot.
            return _numbers(material.find("color"), "rgba", (0.7, 0.7, 0.7, 1.0))
    return None


def _joint(joint: Any) -> Joint:
    kind = joint.get("type", "")
    if kind not in _KINDS:
        raise unknown("joint type", kind, _KINDS)
    ends = []
    for role in ("parent", "child"):
        if joint.find(f"{role}[@link]") is None:
            raise ArmControlError(f'its {role} is missing; add <{role} link="..."/>')
        ends.append(joint.find(role).get("link"))
    placed = (joint.get("name"), kind, ends[0], ends[1], _origin(joint))
    if kind not in MOVABLE:
        return Joint(*placed, np.zeros(3))

    axis = np.array(_numbers(joint.find("axis"), "xyz", (1.0, 0.0, 0.0)))
    if np.linalg.norm(axis) < 1e-12:
        raise ArmControlError("its axis is zero")
    limit, dynamics, mimic = (joint.find(tag) for tag in ("limit", "dynamics", "mimic"))
    lower, upper = _number(limit, "lower"), _number(limit, "upper")
    # Exporters leave 0/0 for "not given", and PyBullet's files write lower > upper for it.
    if kind == "continuous" or lower == upper == 0 or lower > upper:
        lower, upper = -np.inf, np.inf
    effort, speed = (abs(_number(limit, name)) or np.inf for name in ("effort", "velocity"))
    return Joint(
        *placed,
        axis / np.linalg.norm(axis),
        lower,
        upper,
        effort,
        speed,
        damping=_number(dynamics, "damping", signed=False),
        friction=_number(dynamics, "friction"),
        mimics=None if mimic is None else mimic.get("joint", "?"),
        multiplier=_numbers(mimic, "multiplier", (1.0,))[0],
        offset=_number(mimic, "offset"),
    )


def _resolve_meshes(robot: Element, folder: Path) -> tuple[dict[str, Path], tuple[str, ...]]:
    """Rewrite mesh names as absolute URIs. Return the files by URI, and the names not found."""
    paths: dict[str, Path | None] = {}
    for mesh in robot.iterfind("link/*/geometry/mesh"):
        name = mesh.get("filename", "")
        if name not in paths:
            paths[name] = find_resource(name, folder)
        if path := paths[name]:
            mesh.set("filename", path.as_uri())
    found = {path.as_uri(): path for path in paths.values() if path}
    return found, tuple(name for name, path in paths.items() if not path)
