"""Reading URDF elements into a `Description`. Tags that control does not need are passed over."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.model.description import MOVABLE, Description, Joint, Link, Visual, order_tree
from arm_control.model.reading.packages import find_resource
from arm_control.model.reading.rewriting import rewrite
from arm_control.model.reading.unread import SHAPES, unread
from arm_control.model.reading.values import number, numbers, origin
from arm_control.model.reading.xml_tree import Element, lower_case

T = TypeVar("T")

MAX_LINKS = 2000
_KINDS = (*MOVABLE, "fixed", "floating", "planar")


def read_urdf(robot: Element, folder: Path) -> Description:
    """Read a ``<robot>`` element. Meshes are looked for from ``folder``."""
    lower_case(robot)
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
    name, notes = robot.get("name") or "robot", tuple(unread(robot))
    return Description(
        name, root, links, joints, rewrite(robot, name, links, joints), missing, notes
    )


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


def _link(link: Any, meshes: dict[str, Path], colours: dict[str, tuple[float, ...]]) -> Link:
    frame, tensor = origin(link.find("inertial")), link.find("inertial/inertia")
    xx, yy, zz, xy, xz, yz = (
        number(tensor, name) for name in ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
    )
    inertia = frame[:3, :3] @ np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]) @ frame[:3, :3].T
    mass = number(link.find("inertial/mass"), "value", signed=False)
    visuals = tuple(_shapes(link, "visual", meshes, colours))
    try:
        collisions = tuple(_shapes(link, "collision", meshes, {}))
    except ArmControlError:  # A robot can be controlled without them.
        collisions = ()
    lost = len(collisions) < len(link.findall("collision/geometry/*"))
    return Link(link.get("name"), mass, frame[:3, 3], inertia, visuals, collisions, lost)


def _shapes(
    link: Any, tag: str, meshes: dict[str, Path], colours: dict[str, tuple[float, ...]]
) -> Iterator[Visual]:
    for element in link.findall(tag):
        for geometry in element.findall("geometry/*"):
            mesh = meshes.get(geometry.get("filename"))
            if geometry.tag not in SHAPES or (geometry.tag == "mesh" and mesh is None):
                continue
            size = {
                name: numbers(geometry, name, (1.0,) * count)
                for name, count in SHAPES[geometry.tag].items()
            }
            material = element.find("material")
            colour = None
            if material is not None:
                colour = _colour(material) or colours.get(material.get("name"))
            yield Visual(origin(element), geometry.tag, size, mesh, colour)


def _colour(material: Any) -> tuple[float, ...] | None:
    if material.find("color") is not None:
        with suppress(ArmControlError):  # A bad colour is no reason to refuse a robot.
            return numbers(material.find("color"), "rgba", (0.7, 0.7, 0.7, 1.0))
    return None


def _joint(joint: Any) -> Joint:
    kind = joint.get("type", "").lower()
    if kind not in _KINDS:
        raise unknown("joint type", kind, _KINDS)
    ends = []
    for role in ("parent", "child"):
        if joint.find(f"{role}[@link]") is None:
            raise ArmControlError(f'its {role} is missing; add <{role} link="..."/>')
        ends.append(joint.find(role).get("link"))
    placed = (joint.get("name"), kind, ends[0], ends[1], origin(joint))
    if kind not in MOVABLE:
        return Joint(*placed, np.zeros(3))

    axis = np.array(numbers(joint.find("axis"), "xyz", (1.0, 0.0, 0.0)))
    if np.linalg.norm(axis) < 1e-12:
        raise ArmControlError("its axis is zero")
    limit, dynamics, mimic = (joint.find(tag) for tag in ("limit", "dynamics", "mimic"))
    lower, upper = number(limit, "lower"), number(limit, "upper")
    # Exporters leave 0/0 for "not given", and PyBullet's files write lower > upper for it.
    if kind == "continuous" or lower == upper == 0 or lower > upper:
        lower, upper = -np.inf, np.inf
    effort, speed = (abs(number(limit, name)) or np.inf for name in ("effort", "velocity"))
    return Joint(
        *placed,
        axis / np.linalg.norm(axis),
        lower,
        upper,
        effort,
        speed,
        damping=number(dynamics, "damping", signed=False),
        friction=number(dynamics, "friction"),
        mimics=None if mimic is None else mimic.get("joint", "?"),
        multiplier=numbers(mimic, "multiplier", (1.0,))[0],
        offset=number(mimic, "offset"),
        soft_limits=_soft_limits(joint.find("safety_controller"), lower, upper),
    )


def _soft_limits(element: Any, lower: float, upper: float) -> tuple[float, float] | None:
    (low,) = numbers(element, "soft_lower_limit", (-math.inf,))
    (high,) = numbers(element, "soft_upper_limit", (math.inf,))
    narrowed = max(low, lower), min(high, upper)
    return narrowed if narrowed[0] < narrowed[1] and narrowed != (lower, upper) else None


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
