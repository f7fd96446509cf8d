"""This module writes what was read as a URDF for urdfdom, which is stricter than our reader."""

import itertools
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import to_rpy
from arm_control.model.description import MOVABLE, Joint, Link
from arm_control.model.reading.grammar import SHAPES
from arm_control.model.reading.values import LARGEST, numbers, origin


def rewrite(source: Any, name: str, links: Mapping[str, Link], joints: tuple[Joint, ...]) -> str:
    """Return the text of a URDF that urdfdom accepts.

    Args:
        source: The ``<robot>`` element that was read. Its shapes are kept, even missing meshes.
        name: The robot's name.
        links: The links as they were understood, by name.
        joints: The joints as they were understood.
    """
    robot = Element("robot", name=name)
    materials = {}
    for material in source.iter("material"):
        if len(material):
            materials[material.get("name")] = material
    for old in source.findall("link"):
        link = SubElement(robot, "link", name=old.get("name"))
        _inertial(link, links[old.get("name")])
        for shape in [*old.findall("visual"), *old.findall("collision")]:
            for geometry in shape.findall("geometry/*"):
                with suppress(ArmControlError):
                    _shape(link, shape, geometry, materials, f"m{len(robot)}_{len(link)}")
    movable = {joint.name for joint in joints if joint.kind in MOVABLE}
    for joint in joints:
        _joint(robot, joint, joint.mimics in movable)
    return tostring(robot, "unicode")


def one_colour_a_link(urdf: str) -> str:
    """Move the visuals of a link's further colours to links that are fixed to it.

    RViz paints a whole link in its first visual's material. ``urdf`` is what `rewrite` gave.
    """
    robot = fromstring(urdf)
    taken = {element.get("name") for element in robot}
    for link in robot.findall("link"):
        name = link.attrib["name"]
        homes = dict[str | None, Element]()
        for visual in link.findall("visual"):
            colour = next((each.get("rgba") for each in visual.iter("color")), None)
            if homes and colour not in homes:
                names = (f"{name}_colour_{number}" for number in itertools.count(1))
                part = next(each for each in names if each not in taken)
                taken.add(part)
                homes[colour] = SubElement(robot, "link", name=part)
                joint = SubElement(robot, "joint", name=part, type="fixed")
                SubElement(joint, "parent", link=name)
                SubElement(joint, "child", link=part)
            if (home := homes.setdefault(colour, link)) is not link:
                link.remove(visual)
                home.append(visual)
    return tostring(robot, "unicode")


def text_of(values: Iterable[float]) -> str:
    """Format numbers for an attribute at full precision, clipped to ±`LARGEST`."""
    return " ".join(repr(min(max(float(value), -LARGEST), LARGEST)) for value in values)


def add_origin(parent: Element, pose: Array) -> None:
    """Add an ``<origin>`` with a (4, 4) pose to an element."""
    SubElement(parent, "origin", xyz=text_of(pose[:3, 3]), rpy=text_of(to_rpy(pose[:3, :3])))


def _numbers(parent: Element, tag: str, **values: float) -> None:
    SubElement(parent, tag, {name: text_of([value]) for name, value in values.items()})


def _inertial(element: Element, link: Link) -> None:
    if link.mass or link.inertia.any():
        inertial = SubElement(element, "inertial")
        (xx, xy, xz, yy, yz, zz) = link.inertia[np.triu_indices(3)]
        SubElement(inertial, "origin", xyz=text_of(link.centre))
        _numbers(inertial, "mass", value=link.mass)
        _numbers(inertial, "inertia", ixx=xx, ixy=xy, ixz=xz, iyy=yy, iyz=yz, izz=zz)


def _shape(link: Element, old: Any, geometry: Any, materials: Mapping[str, Any], name: str) -> None:
    """Copy a visual or collision shape to a link. A visual's material is given ``name``."""
    if geometry.tag not in SHAPES or (geometry.tag == "mesh" and not geometry.get("filename")):
        return
    size = {k: numbers(geometry, k, (1.0,) * count) for k, count in SHAPES[geometry.tag].items()}
    tag = geometry.tag
    pose = origin(old)
    # A capsule becomes the cylinder that encloses it.
    if tag == "capsule":
        tag = "cylinder"
        size["length"] = (size["length"][0] + 2 * size["radius"][0],)
    attributes = {k: text_of(v if tag == "mesh" else map(abs, v)) for k, v in size.items()}
    if tag == "mesh":
        attributes["filename"] = geometry.get("filename")
    shape = SubElement(link, old.tag)
    add_origin(shape, pose)
    SubElement(SubElement(shape, "geometry"), tag, attributes)
    given = old.find("material") if old.tag == "visual" else None
    if given is not None and not len(given):
        given = materials.get(given.get("name"))
    if given is not None:
        rgba = numbers(given.find("color"), "rgba", (0.7, 0.7, 0.7, 1.0))
        material = SubElement(shape, "material", name=name)
        SubElement(material, "color", rgba=text_of(np.clip(rgba, 0, 1)))
        for texture in given.findall("texture[@filename]"):
            SubElement(material, "texture", filename=texture.get("filename"))


def _joint(robot: Element, joint: Joint, mimics: bool) -> None:
    # Floating and planar joints are taken as fixed.
    kind = joint.kind if joint.kind in MOVABLE else "fixed"
    element = SubElement(robot, "joint", name=joint.name, type=kind)
    SubElement(element, "parent", link=joint.parent)
    SubElement(element, "child", link=joint.child)
    add_origin(element, joint.origin)
    if kind == "fixed":
        return
    SubElement(element, "axis", xyz=text_of(joint.axis))
    ends = {} if kind == "continuous" else {"lower": joint.lower, "upper": joint.upper}
    rates = {"acceleration": joint.acceleration, "jerk": joint.jerk}
    rates = {name: rate for name, rate in rates.items() if np.isfinite(rate)}
    _numbers(element, "limit", effort=joint.effort, velocity=joint.speed, **ends, **rates)
    _numbers(element, "dynamics", damping=joint.damping, friction=joint.friction)
    if joint.soft_limits:
        low, high = joint.soft_limits
        _numbers(
            element, "safety_controller", soft_lower_limit=low, soft_upper_limit=high, k_velocity=0
        )
    if mimics:
        _numbers(element, "mimic", multiplier=joint.multiplier, offset=joint.offset)
        element[-1].set("joint", str(joint.mimics))
