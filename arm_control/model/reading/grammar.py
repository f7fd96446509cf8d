"""This module checks what stands where in a URDF, so that no limit, frame or shape goes unread."""

import re
from typing import Any, NamedTuple

from arm_control.errors import ArmControlError
from arm_control.model.description import MOVABLE
from arm_control.model.reading.names import advice_for, affects_motion

SHAPES: dict[str, dict[str, int]] = {
    "box": {"size": 3},
    "cylinder": {"radius": 1, "length": 1},
    "capsule": {"radius": 1, "length": 1},
    "sphere": {"radius": 1},
    "mesh": {"scale": 3},
}
"""This table gives the attributes of each shape, and how many numbers each attribute has."""


class _Rule(NamedTuple):
    """A rule lists the attributes and children that a tag may have, separated by spaces."""

    attributes: str
    children: str = ""
    foreign: str = ""
    """These names belong to other programs.

    They sound as if they affected the motion, and do not.
    """
    closed: bool = True
    """A closed rule refuses all unknown attributes.

    An open one refuses those that affect motion.
    """


_RULES = {
    "robot": _Rule(
        "name version",
        "link joint material ros2_control",
        # Robotiq leaves an inertial that is of no link, and Drake's filters only check less.
        "gazebo transmission mujoco sensor sdf inertial collision_filter_group",
        closed=False,
    ),
    "link": _Rule(
        "name",
        "inertial visual collision",
        # The last three hold simpler copies of the collision shapes.
        "gazebo sensor contact surface self_filter collision_checking self_collision_checking",
        closed=False,
    ),
    "joint": _Rule(
        "name type",
        "parent child origin axis limit dynamics mimic safety_controller "
        "position_based_velocity_limits",
        "gazebo calibration anchor",
        closed=False,
    ),
    "inertial": _Rule("", "origin mass inertia", closed=False),
    "collision": _Rule("name", "origin geometry", "material surface contact", closed=False),
    "geometry": _Rule("name", " ".join(SHAPES), closed=False),
    "parent": _Rule("link", closed=False),
    "child": _Rule("link", closed=False),
    "dynamics": _Rule("damping friction", closed=False),
    "origin": _Rule("xyz rpy quat_xyzw"),
    "axis": _Rule("xyz"),
    "limit": _Rule(
        "lower upper effort velocity acceleration deceleration jerk",
        # ANYbotics gives the motor's own limits, and old files the safety controller's gains.
        foreign="command_effort current gear_velocity k_position k_velocity",
    ),
    "position_based_velocity_limits": _Rule("deceleration_limit velocity_offset"),
    "mimic": _Rule("joint multiplier offset"),
    "safety_controller": _Rule("soft_lower_limit soft_upper_limit k_position k_velocity"),
    "mass": _Rule("value"),
    "inertia": _Rule("ixx iyy izz ixy ixz iyz", foreign="iyx izx izy"),
    **{
        shape: _Rule(" ".join([*sizes, "filename"] if shape == "mesh" else sizes), foreign="name")
        for shape, sizes in SHAPES.items()
    },
}
_REPEATED = {"link", "joint", "collision", "geometry", *SHAPES}
_UNUSED_IF_FIXED = {"axis", "limit", "dynamics", "mimic", "safety_controller"}
_ZEROS = re.compile(r"([-+]?0+\.?0*(\s+|$))*")
_DRAKE = {"drake:acceleration": "acceleration", "drake:capsule": "capsule"}  # URDF has them too.


def check_grammar(robot: Any) -> None:
    """Refuse a ``<robot>`` that says something about the motion where it would not be read.

    Drake's names for what URDF also has are first replaced, in place, by URDF's.

    Raises:
        ArmControlError: A tag or attribute is misspelt, misplaced or contradicted. The message
            gives its line.
    """
    for element in robot.iter():
        element.tag = _DRAKE.get(element.tag, element.tag)
        for name in _DRAKE.keys() & element.attrib:
            element.attrib.setdefault(_DRAKE[name], element.attrib.pop(name))
    _check(robot)
    version = tuple(int(part) for part in re.findall(r"\d+", robot.get("version", "")))
    for path in () if version >= (1, 1) else ("joint", "link/*"):
        for origin in robot.iterfind(f"{path}/origin[@quat_xyzw]"):
            raise ArmControlError(
                f'{origin.place}: quat_xyzw needs <robot version="1.1">, without which ROS leaves '
                "the rotation out; give that version, or use rpy"
            )


def _check(element: Any) -> None:
    """Check an element and its descendants against their rules."""
    rule = _RULES[element.tag]
    _check_attributes(element, rule)
    if rule.closed and re.search(r"\d", element.text or ""):
        raise ArmControlError(
            f"{element.place}: <{element.tag}> has numbers as text; "
            f"give them in its attributes: {', '.join(rule.attributes.split())}"
        )
    fixed = element.tag == "joint" and element.get("type", "").lower() not in MOVABLE
    first: dict[str, Any] = {}
    for child in element:
        if child.tag in rule.foreign.split() or (fixed and child.tag in _UNUSED_IF_FIXED):
            continue
        if child.tag not in rule.children.split():
            _check_unknown_tag(child, element, rule)
        elif child.tag == "visual":
            for hidden in (e for e in child.iter() if e.tag in ("collision", "inertial", "link")):
                raise _misplaced(hidden, child)
        elif child.tag in _RULES:
            earlier = first.setdefault(child.tag, child)
            if child.tag not in _REPEATED and _content(earlier) != _content(child):
                raise ArmControlError(
                    f"{child.place}: a second <{child.tag}> in <{element.tag}> differs from the "
                    f"one on {earlier.place}; keep one"
                )
            _check(child)


def _check_attributes(element: Any, rule: _Rule) -> None:
    known = rule.attributes.split()
    for name, value in element.attrib.items():
        if name in known or name in rule.foreign.split() or name.startswith("xmlns"):
            continue
        if name in ("xyz", "rpy") and _ZEROS.fullmatch(value):  # It would move nothing.
            continue
        if (rule.closed and ":" not in name) or affects_motion(name, known):
            raise ArmControlError(
                f"{element.place}: <{element.tag}> has no attribute {name!r}; "
                + advice_for(name, known)
            )


def _check_unknown_tag(child: Any, parent: Any, rule: _Rule) -> None:
    """Pass over a tag that is not the parent's own, unless it bears on the motion."""
    known = rule.children.split()
    if child.tag == "origin" and all(map(_ZEROS.fullmatch, child.attrib.values())):
        return
    if child.tag in _RULES and child.tag not in ("dynamics", "parent", "child"):
        raise _misplaced(child, parent)
    if parent.tag != "geometry" and ":" in child.tag and not child.tag.endswith("joint"):
        return  # The prefix says which other program it is for.
    words = {word for each in child.iter() for word in (each.tag, *each.attrib)}
    # There a pose places the unknown tag itself, as in Drake's <frame>.
    if parent.tag == "robot":
        words -= {"origin", "pose", "xyz", "rpy"}
    matters = affects_motion(child.tag, known) or any(map(affects_motion, words))
    if matters or parent.tag == "geometry":
        raise ArmControlError(
            f"{child.place}: <{child.tag}> in <{parent.tag}> is not URDF, and cannot be obeyed; "
            + advice_for(child.tag, known)
        )


def _misplaced(child: Any, parent: Any) -> ArmControlError:
    """Return the error for a tag that belongs in another parent."""
    parents = [f"<{tag}>" for tag, rule in _RULES.items() if child.tag in rule.children.split()]
    return ArmControlError(
        f"{child.place}: <{child.tag}> has no meaning in <{parent.tag}>; "
        f"move it into {' or '.join(parents) or 'a file of its own'}, or remove it"
    )


def _content(element: Any) -> list[tuple[str, dict[str, list[str]]]]:
    """Return an element's tags and attributes, in a form that ignores spacing."""
    return [(e.tag, {k: v.split() for k, v in e.attrib.items()}) for e in element.iter()]
