"""Reading MoveIt's joint_limits.yaml."""

import math
from dataclasses import replace
from typing import Any

from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.model.description import Description, Joint
from arm_control.model.reading.packages import named_file
from arm_control.settings.kinds import FINITE, FLAG, POSITIVE
from arm_control.settings.yaml_text import load_yaml

_FIELDS = {"velocity": "speed", "acceleration": "acceleration", "jerk": "jerk", "effort": "effort"}
_KEYS = {
    *(f"has_{kind}_limits" for kind in (*_FIELDS, "position", "deceleration", "soft")),
    *(f"max_{kind}" for kind in (*_FIELDS, "position", "deceleration")),
    *("min_position", "angle_wraparound", "k_position", "k_velocity"),
    *("soft_lower_limit", "soft_upper_limit"),
}


def with_limits(description: Description, name: str) -> Description:
    """Return a robot with a file's limits. They may narrow those of its URDF, and never widen."""
    tree, joints = load_yaml(path := named_file(name)), {j.name: j for j in description.joints}
    with blaming(path):
        if not isinstance(given := _section(tree), dict):
            raise ArmControlError("it has no joint_limits: with an entry for each joint")
        for joint, values in given.items():
            if joint not in joints:
                raise unknown("joint", joint, (k for k, j in joints.items() if j.kind != "fixed"))
            with blaming(f"joint {joint!r}"):
                if not isinstance(values, dict):
                    raise ArmControlError("it needs entries such as max_acceleration")
                joints[joint] = _narrowed(joints[joint], {k.lower(): v for k, v in values.items()})
    return replace(description, joints=tuple(joints.values()))


def _section(tree: Any) -> Any:
    """It lies deeper in a ROS parameter file."""
    if not isinstance(tree, dict):
        return None
    found = (
        value if key.lower() == "joint_limits" else _section(value) for key, value in tree.items()
    )
    return next(filter(None, found), None)


def _narrowed(joint: Joint, values: dict[str, Any]) -> Joint:
    for key in values.keys() - _KEYS:
        raise unknown("key", key, sorted(_KEYS))

    def has(kind: str) -> bool:
        flag = f"has_{kind}_limits"
        return FLAG.check(flag, values[flag]) if flag in values else f"max_{kind}" in values

    def value(key: str, kind: Any = FINITE) -> float:
        if key not in values:
            raise ArmControlError(f"{key} is missing")
        return float(kind.check(key, values[key]))

    changes: dict[str, Any] = {
        field: min(value(f"max_{kind}", POSITIVE), getattr(joint, field))
        for kind, field in _FIELDS.items()
        if has(kind)
    }
    if has("deceleration"):  # Pilz gives it as a negative number.
        most = POSITIVE.check("max_deceleration", abs(value("max_deceleration")))
        changes["acceleration"] = min(most, changes.get("acceleration", math.inf))
    if has("position") and values.keys() & {"min_position", "max_position"}:
        values = {
            "min_position": max(joint.lower, -1e6),
            "max_position": min(joint.upper, 1e6),
        } | values
        lower, upper = value("min_position"), value("max_position")
        if (lower := max(lower, joint.lower)) >= (upper := min(upper, joint.upper)):
            raise ArmControlError("min_position and max_position leave it no room to move")
        changes |= {"lower": lower, "upper": upper}
        changes["kind"] = joint.kind.replace("continuous", "revolute")
    return replace(joint, **changes)
