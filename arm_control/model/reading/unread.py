"""Finding what a URDF says of geometry or limits that we do not read."""

from collections.abc import Iterator
from typing import Any

SHAPES: dict[str, dict[str, int]] = {
    "box": {"size": 3},
    "cylinder": {"radius": 1, "length": 1},
    "capsule": {"radius": 1, "length": 1},
    "sphere": {"radius": 1},
    "mesh": {"scale": 3},
}
"""The attributes of each shape, and how many numbers each has."""

# Each tag that is looked into: the attributes, and the children, that are read or do no harm.
_KNOWN = {
    "link": (None, "inertial visual collision contact material self_collision_checking sensor"),
    "joint": (None, "parent child origin axis limit dynamics mimic safety_controller calibration"),
    "inertial": ("", "origin mass inertia"),
    "collision": (None, "origin geometry material contact_coefficients"),
    "geometry": (None, " ".join(SHAPES)),
    "origin": ("xyz rpy quat_xyzw", ""),
    "axis": ("xyz", ""),
    "limit": ("lower upper effort velocity", ""),
    "mimic": ("joint multiplier offset", ""),
    "safety_controller": ("soft_lower_limit soft_upper_limit k_position k_velocity", ""),
    "mass": ("value", ""),
    "inertia": ("ixx iyy izz ixy ixz iyz", ""),
    **{shape: (" ".join([*sizes, "filename"]), "") for shape, sizes in SHAPES.items()},
}
_ONCE = {"origin", "axis", "limit", "mimic", "inertial", "mass", "inertia", "safety_controller"}
_SHAPING = ("link", "joint", "limit", "loop", "constraint", "include", "coupl", "mimic")


def unread(robot: Any) -> Iterator[str]:
    """One phrase for each kind of thing, with the line where it first is."""
    first: dict[str, int] = {}
    for element in robot:
        if element.tag in ("link", "joint"):
            found = list(_within(element))
        elif element.tag == "ros2_control":
            limits = [
                e for e in element.iter() if e.get("name") in ("min", "max") or e.tag == "limits"
            ]
            found = [("the limits in <ros2_control>", limit.line) for limit in limits]
        else:
            found = [(f"<{element.tag}>", element.line)] * any(w in element.tag for w in _SHAPING)
        for what, line in found:
            first.setdefault(what, line)
    return (f"{what} (line {line})" for what, line in first.items())


def _within(element: Any) -> Iterator[tuple[str, int]]:
    attributes, children = _KNOWN[element.tag]
    for name in element.attrib:
        if (
            attributes is not None
            and name not in attributes.split()
            and not name.startswith("xmlns")
        ):
            yield f"<{element.tag} {name}>", element.line
    if element.tag == "joint" and element.get("type", "").lower() == "continuous":
        for limit in element.findall("limit[@lower][@upper]"):
            if _narrow(limit.get("lower"), limit.get("upper")):
                yield "position limits on a continuous joint", limit.line
    seen = set()
    for child in element:
        if child.tag not in children.split():
            yield f"<{child.tag}> in <{element.tag}>", child.line
        elif child.tag in seen and child.tag in _ONCE:
            yield f"a second <{child.tag}> in <{element.tag}>", child.line
        elif child.tag in _KNOWN:
            yield from _within(child)
        seen.add(child.tag)


def _narrow(lower: str, upper: str) -> bool:
    """Whether limits allow less than a turn. Exporters fill in zeros, or whole turns, for none."""
    try:
        return 0 < float(upper) - float(lower) < 6.28
    except ValueError:
        return False
