"""This module reads URDF elements into a `Description`, and ignores other programs' tags."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.model.description import MOVABLE, Description, Joint, Link, Visual, order_tree
from arm_control.model.reading.grammar import SHAPES, check_grammar
from arm_control.model.reading.packages import find_resource
from arm_control.model.reading.rewriting import rewrite
from arm_control.model.reading.ros2_control import unread_limits, with_control_limits
from arm_control.model.reading.speed_envelope import within_speed_envelope
from arm_control.model.reading.values import magnitude, number, numbers, origin
from arm_control.model.reading.xml_tree import Element, lower_case

T = TypeVar("T")

MAX_LINKS = 2000
_KINDS = (*MOVABLE, "fixed", "floating", "planar")
# This is a whole turn, in rad, as exporters round it.
_WHOLE_TURN = 6.28


def read_urdf(robot: Element, folder: Path) -> Description:
    """Read a ``<robot>`` element, looking for its meshes from ``folder``.

    The element is changed in place: its tags are put in lower case, and its meshes get absolute
    URIs.

    Raises:
        ArmControlError: The element is not a valid URDF.
    """
    lower_case(robot)
    if robot.tag != "robot":
        raise ArmControlError(f"not a URDF: expected <robot>, found <{robot.tag}>")
    if robot.find("link") is None:
        raise ArmControlError("the <robot> has no links")
    if max(len(robot.findall("link")), len(robot.findall("joint"))) > MAX_LINKS:
        raise ArmControlError(f"more links or joints than the limit of {MAX_LINKS}")
    check_grammar(robot)
    meshes, missing = _resolve_meshes(robot, folder)
    colours = {
        material.get("name", ""): colour
        for material in robot.iter("material")
        if (colour := _colour(material))
    }
    links = _read_named(robot, "link", lambda link: _link(link, meshes, colours))
    limited = with_control_limits(robot, _read_named(robot, "joint", _joint))
    root, joints = order_tree(links, list(limited.values()))
    name = robot.get("name") or "robot"
    doubts = tuple(unread_limits(robot))
    text = rewrite(robot, name, links, joints)
    return Description(name, root, links, joints, text, missing, doubts=doubts)


def _read_named(robot: Element, tag: str, read: Callable[[Any], T]) -> dict[str, T]:
    """Read every link or every joint, and return them by name. Names must be unique."""
    items: dict[str, T] = {}
    element: Any
    for element in robot.findall(tag):
        name = element.get("name")
        if not name:
            raise ArmControlError(f"{element.place}: a {tag} has no name")
        if name in items:
            raise ArmControlError(f"{element.place}: duplicate {tag} name {name!r}")
        with blaming(f"{tag} {name!r} ({element.place})"):
            items[name] = read(element)
    return items


def _link(link: Any, meshes: dict[str, Path], colours: dict[str, tuple[float, ...]]) -> Link:
    frame = origin(link.find("inertial"))
    tensor = link.find("inertial/inertia")
    xx, yy, zz, xy, xz, yz = (
        number(tensor, name) for name in ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
    )
    inertia = frame[:3, :3] @ np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]) @ frame[:3, :3].T
    mass = number(link.find("inertial/mass"), "value", signed=False)
    visuals = tuple(_shapes(link, "visual", meshes, colours))
    for shape in link.findall("collision/geometry/*"):
        for name in ("filename",) if shape.tag == "mesh" else SHAPES[shape.tag]:
            if name not in shape.attrib or not (shape.get(name) or shape.tag == "mesh"):
                raise ArmControlError(f'<{shape.tag}> on {shape.place} needs {name}="..."')
    collisions = tuple(_shapes(link, "collision", meshes, {}))
    # Exporters write an empty file name for a link that has no mesh.
    names = [mesh.get("filename") for mesh in link.findall("collision/geometry/mesh")]
    lost = any(name and name not in meshes for name in names)
    return Link(link.get("name"), mass, frame[:3, 3], inertia, visuals, collisions, lost)


def _shapes(
    link: Any, tag: str, meshes: dict[str, Path], colours: dict[str, tuple[float, ...]]
) -> Iterator[Visual]:
    """Yield a link's visual or collision shapes, leaving out meshes that were not found."""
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
    lower, upper = _position_limits(limit, kind, mimic is not None)
    if kind == "continuous" and math.isfinite(lower):
        placed = (placed[0], "revolute", *placed[2:])
    read = Joint(
        *placed,
        axis / np.linalg.norm(axis),
        lower,
        upper,
        magnitude(limit, "effort"),
        magnitude(limit, "velocity"),
        damping=number(dynamics, "damping", signed=False),
        friction=number(dynamics, "friction"),
        mimics=None if mimic is None else mimic.get("joint", "?"),
        multiplier=numbers(mimic, "multiplier", (1.0,))[0],
        offset=number(mimic, "offset"),
        soft_limits=_soft_limits(joint.find("safety_controller"), lower, upper),
        acceleration=min(magnitude(limit, "acceleration"), magnitude(limit, "deceleration")),
        jerk=magnitude(limit, "jerk"),
    )
    return within_speed_envelope(read, joint.find("position_based_velocity_limits"))


def _position_limits(limit: Any, kind: str, mimics: bool) -> tuple[float, float]:
    """Return a joint's position limits, which are infinite if they are not given.

    Exporters write 0 and 0 for "not given", and on a continuous joint also a whole turn.
    """
    lower, upper = number(limit, "lower"), number(limit, "upper")
    if lower == upper == 0 or (kind == "continuous" and not 0 < upper - lower < _WHOLE_TURN):
        return -math.inf, math.inf
    if lower > upper and not mimics:  # A follower's may be its leader's times a negative number.
        raise ArmControlError(
            f"<limit> on {limit.place} has lower, {lower:g}, above upper, {upper:g}; swap them, "
            "or give 0 and 0 for no limits"
        )
    return min(lower, upper), max(lower, upper)


def _soft_limits(element: Any, lower: float, upper: float) -> tuple[float, float] | None:
    """Return a ``<safety_controller>``'s limits within the hard ones, if they narrow anything."""
    (low,) = numbers(element, "soft_lower_limit", (-math.inf,))
    (high,) = numbers(element, "soft_upper_limit", (math.inf,))
    narrowed = max(low, lower), min(high, upper)
    if low == high == 0 or narrowed == (lower, upper):
        return None
    if narrowed[0] >= narrowed[1]:
        raise ArmControlError(
            f"<safety_controller> on {element.place} leaves no room to move: its soft limits, "
            f"{low:g} to {high:g}, must rise, and overlap the hard ones, {lower:g} to {upper:g}"
        )
    return narrowed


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
    return found, tuple(name for name, path in paths.items() if name and not path)
