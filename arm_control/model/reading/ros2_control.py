"""This module reads the limits and couplings in a URDF's ``<ros2_control>`` blocks."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.model.description import MOVABLE, Joint
from arm_control.model.reading.names import advice_for, affects_motion, intended_name
from arm_control.model.reading.values import parse_numbers

_FIELDS = {"velocity": "speed", "effort": "effort", "acceleration": "acceleration", "jerk": "jerk"}
_INTERFACES = ("position", *_FIELDS)
_SYNONYMS = {
    **dict.fromkeys(("pos", "angle"), "position"),
    **dict.fromkeys(("vel", "speed"), "velocity"),
    **dict.fromkeys(("eff", "torque", "force"), "effort"),
    **dict.fromkeys(("acc", "accel"), "acceleration"),
}
# A joint's parameter, such as max_velocity, may be named as in ros2_control's joint limits.
_JOINT_LIMIT = re.compile(rf"(min|max)_({'|'.join([*_INTERFACES, *_SYNONYMS])})")
# A position past this, in rad or m, can only be in a plugin's own units, such as encoder counts.
_FARTHEST = 20.0
_TAGS = ("command_interface", "state_interface")
_ENDS = ("min", "max")


def with_control_limits(robot: Any, joints: dict[str, Joint]) -> dict[str, Joint]:
    """Return the joints of a ``<robot>`` element, each narrowed to its interfaces' min and max.

    Raises:
        ArmControlError: A limit is misplaced or malformed, or is for an unknown joint.
    """
    joints = dict(joints)
    for block in robot.iter("ros2_control"):
        _refuse_stray_limits(block)
        for element in block.iter("joint"):
            name = element.get("name", "")
            interfaces = [(e, e.get("name", ""), _ends(e)) for e in element if e.tag in _TAGS]
            for tag, interface, ends in (*interfaces, *_parameter_limits(element)):
                if ends and _enabled(element) and _enabled(tag):
                    with blaming(f"{tag.place}: <ros2_control>"):
                        if name not in joints:
                            raise unknown("joint", name, joints)
                        joints[name] = _narrowed(joints[name], interface, ends)
            if name in joints and not joints[name].mimics:
                joints[name] = _coupled(joints[name], element)
    return joints


def unread_limits(robot: Any) -> Iterator[str]:
    """Yield a message for each seeming limit in a ``<ros2_control>`` joint that is not obeyed."""
    for joint in robot.iterfind(".//ros2_control//joint"):
        read = [param for param, *_ in _parameter_limits(joint)]
        for param in joint.findall("param"):
            name = param.get("name", "")
            if param not in read and re.search(r"(\b|_)(min|max|limit)", name.lower()):
                yield f"{param.place}: {name} is left to the hardware's plugin, and is not obeyed"


def _parameter_limits(joint: Any) -> list[tuple[Any, str, dict[str, float]]]:
    """Return each limit among a joint's own parameters: its tag, its interface and its end."""
    limits = []
    for param in joint.findall("param"):
        match = _JOINT_LIMIT.fullmatch(param.get("name", "").lower())
        if match and (text := (param.text or "").strip()):
            (value,) = parse_numbers(text, 1, f'{match[0]} "{text}" on {param.place}', True)
            interface = _SYNONYMS.get(match[2], match[2])
            # A positive least speed or effort is a dead band, and bounds nothing.
            if interface == "position" or match[1] == "max" or value < 0:
                limits.append((param, interface, {match[1]: value}))
    positions = [x for _, kind, ends in limits if kind == "position" for x in ends.values()]
    if any(_FARTHEST < abs(x) < math.inf for x in positions) or not any(positions):
        return [limit for limit in limits if limit[1] != "position"]
    return limits


def _refuse_stray_limits(block: Any) -> None:
    """Refuse a min or a max that is in no joint's interface. Other parameters are the plugin's."""
    read = {param for tag in _TAGS for param in block.iterfind(f".//joint/{tag}/param")}
    parts = [child for child in block if child.tag not in ("hardware", "gpio", "sensor")]
    for part in (*parts, *block.iterfind("*//joint")):
        for element in part.iter():
            word = element.get("name", "").lower() if element.tag == "param" else element.tag
            if word in (*_ENDS, "limit") and element not in read:
                raise ArmControlError(
                    f"{element.place}: this {word} is not read here; a limit is a <param> named "
                    "min or max, in a <command_interface> of a <joint>"
                )


def _enabled(element: Any) -> bool:
    """Return whether no ``<limits enable="false">`` switches an element's limits off."""
    return all(tag.get("enable", "").lower() != "false" for tag in element.findall("limits"))


def _ends(interface: Any) -> dict[str, float]:
    """Return an interface's min and max by name, as far as they are given."""
    given = [(interface, name, text) for name, text in interface.attrib.items()]
    given += [(p, p.get("name", "").lower(), p.text or "") for p in interface.findall("param")]
    given += [(tag, *item) for tag in interface.findall("limits") for item in tag.attrib.items()]
    for child in interface:
        if child.tag != "limits" and not (child.tag == "param" and child.get("name")):
            raise ArmControlError(
                f'{child.place}: this <{child.tag}> is not read; write <param name="...">'
            )
    ends: dict[str, float] = {}
    for element, name, text in given:
        if name in _ENDS:
            if text := text.strip() or element.get("value", ""):
                (value,) = parse_numbers(text, 1, f'{name} "{text}" on {element.place}', True)
                if ends.setdefault(name, value) != value:
                    raise ArmControlError(f"{element.place}: {name} is given twice; keep one")
        elif affects_motion(name, _ENDS):
            raise ArmControlError(
                f"{element.place}: an interface has no {name!r}; {advice_for(name, _ENDS)}"
            )
    return ends


def _narrowed(joint: Joint, interface: str, ends: dict[str, float]) -> Joint:
    """Narrow a joint to the min and max of one of its interfaces."""
    interface = _SYNONYMS.get(interface.lower(), interface.lower())
    if joint.kind not in MOVABLE:
        return joint
    if interface == "position":
        lower, upper = ends.get("min", -math.inf), ends.get("max", math.inf)
        return joint if lower == upper == 0 else joint.within(lower, upper)
    if interface in _FIELDS:  # Our limits are the same both ways, so the smaller end counts.
        one_way = ends.get("min", 0) > 0 and "max" in ends  # The min is then a dead band.
        most = min(abs(end) or math.inf for end in ([ends["max"]] if one_way else ends.values()))
        return joint if ends == {"max": -1} else joint.capped(**{_FIELDS[interface]: most})
    if not interface or intended_name(interface, _INTERFACES):
        raise unknown("interface", interface, _INTERFACES)
    return joint  # We send nothing to a gain, a current or the like.


def _coupled(joint: Joint, element: Any) -> Joint:
    """Apply a joint's ``mimic`` parameters, which were the way to couple joints before Jazzy."""
    values = {p.get("name"): (p.text or "").strip() for p in element.findall("param")}
    if not values.get("mimic"):
        return joint
    where = f"the multiplier of the joint on {element.place}"
    (multiplier,) = parse_numbers(values.get("multiplier") or "1", 1, where)
    return replace(joint, mimics=values["mimic"], multiplier=multiplier)
