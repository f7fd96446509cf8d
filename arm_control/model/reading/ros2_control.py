"""This module reads the limits and couplings in a URDF's ``<ros2_control>`` blocks."""

import math
from dataclasses import replace
from typing import Any

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.model.description import MOVABLE, Joint
from arm_control.model.reading.names import advice_for, affects_motion, intended_name
from arm_control.model.reading.values import parse_numbers

_FIELDS = {"velocity": "speed", "effort": "effort", "acceleration": "acceleration", "jerk": "jerk"}
_INTERFACES = ("position", *_FIELDS)
_TAGS = ("command_interface", "state_interface")
_ENDS = ("min", "max")


def with_control_limits(robot: Any, joints: dict[str, Joint]) -> dict[str, Joint]:
    """Return the joints of a ``<robot>`` element, each narrowed to its interfaces' min and max.

    Raises:
        ArmControlError: A limit is misplaced or malformed, or is for an unknown joint.
    """
    joints = dict(joints)
    for block in robot.findall("ros2_control"):
        _refuse_stray_limits(block)
        for element in block.findall("joint"):
            name = element.get("name", "")
            for interface in (child for child in element if child.tag in _TAGS):
                ends = _ends(interface)
                if ends and _enabled(element) and _enabled(interface):
                    with blaming(f"{interface.place}: <ros2_control>"):
                        if name not in joints:
                            raise unknown("joint", name, joints)
                        joints[name] = _narrowed(joints[name], interface.get("name", ""), ends)
            if name in joints and not joints[name].mimics:
                joints[name] = _coupled(joints[name], element)
    return joints


def _refuse_stray_limits(block: Any) -> None:
    """Refuse a min or a max that is in no joint's interface. Other parameters are the plugin's."""
    read = {param for tag in _TAGS for param in block.iterfind(f"joint/{tag}/param")}
    for part in (child for child in block if child.tag not in ("hardware", "gpio", "sensor")):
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
    interface = interface.lower()
    if joint.kind not in MOVABLE:
        return joint
    if interface == "position":
        lower, upper = ends.get("min", -math.inf), ends.get("max", math.inf)
        return joint if lower == upper == 0 else joint.within(lower, upper)
    if interface in _FIELDS:  # Our limits are the same both ways, so the smaller end counts.
        most = min(abs(end) or math.inf for end in ends.values())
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
