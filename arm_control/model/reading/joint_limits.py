"""This module reads the joint_limits.yaml of MoveIt and ros2_control."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from arm_control.errors import ArmControlError, blaming, place_of, unknown
from arm_control.model.description import MOVABLE, Description, Joint
from arm_control.model.reading.names import advice_for, affects_motion
from arm_control.model.reading.packages import named_file
from arm_control.settings.kinds import FINITE, FLAG, POSITIVE, number
from arm_control.settings.yaml_text import load_yaml

_SECTION = "joint_limits"
_FIELDS = {
    "velocity": "speed",
    "acceleration": "acceleration",
    "deceleration": "acceleration",  # We keep one limit for both, which is the smaller.
    "jerk": "jerk",
    "effort": "effort",
}
_RANGES = {
    "position": ("min_position", "max_position"),
    "soft": ("soft_lower_limit", "soft_upper_limit"),
}
_KEYS = {
    *(f"has_{kind}_limits" for kind in (*_FIELDS, *_RANGES)),
    *(f"max_{kind}" for kind in _FIELDS),
    *(key for keys in _RANGES.values() for key in keys),
    *("angle_wraparound", "k_position", "k_velocity"),
}
_SCALES = {
    "default_velocity_scaling_factor": "speed_scale",
    "default_acceleration_scaling_factor": "acceleration_scale",
}
_SHARE = number("a number above 0 and at most 1", lambda x: 0 < x <= 1)


def with_limits(description: Description, name: str) -> Description:
    """Return a description with a file's limits, which may narrow the URDF's but never widen them.

    Args:
        description: The robot as its URDF gives it.
        name: The file's path or ``package://`` URI.

    Raises:
        ArmControlError: The file has no limits, or has a key that cannot be obeyed. The message
            gives the key's line.
    """
    tree = load_yaml(path := named_file(name))
    with blaming(path):
        if not (sections := list(_sections(tree))):
            raise ArmControlError("it has no joint_limits: with an entry for each joint")
        for section in sections:
            for key, value in section.items():
                if key.lower() == _SECTION and isinstance(value, dict):
                    description = _with_joints(description, value)
                else:
                    with _at_line_of(key):
                        description = _with_setting(description, str(key).lower(), value)
    return description


def _sections(tree: Any) -> Iterator[dict[str, Any]]:
    """Yield each mapping that has joint_limits. It lies deeper in a ROS parameter file."""
    if isinstance(tree, dict):
        if any(key.lower() == _SECTION and isinstance(tree[key], dict) for key in tree):
            yield tree
        for value in tree.values():
            yield from _sections(value)


def _with_setting(description: Description, key: str, value: Any) -> Description:
    """Take in a key that stands beside joint_limits, where a node's own parameters may be too."""
    if key in _SCALES:
        share = min(_SHARE.check(key, value), getattr(description, _SCALES[key]))
        changes: dict[str, Any] = {_SCALES[key]: share}
        return replace(description, **changes)
    if key in _KEYS or any(key == joint.name.lower() for joint in description.joints):
        home = "its joint" if key in _KEYS else _SECTION
        raise ArmControlError(f"{key!r} is not read at this level; indent it under {home}")
    if key == "cartesian_limits":
        raise ArmControlError("cartesian_limits cannot be obeyed; remove them, and give max_speed")
    if affects_motion(key, known := (_SECTION, *_SCALES)):
        raise ArmControlError(f"unknown key {key!r}; {advice_for(key, known)}")
    return description


def _with_joints(description: Description, entries: Any) -> Description:
    """Apply the entries under joint_limits, each of which names a joint."""
    joints = {joint.name: joint for joint in description.joints}
    doubts = list(description.doubts)
    for name, values in entries.items():
        with _at_line_of(name):
            if name.lower() in _KEYS:
                raise ArmControlError(
                    f"{name!r} is not read at this level; indent it under a joint"
                )
            if name not in joints:
                raise unknown(
                    "joint", str(name), (k for k, j in joints.items() if j.kind in MOVABLE)
                )
            if not isinstance(values, dict):
                raise ArmControlError(f"joint {name!r} needs entries such as max_acceleration")
        entry = {_standard(key): value for key, value in values.items()}
        for key in values:
            with _at_line_of(key), blaming(f"joint {name!r}"):
                if len(entry) < len(values):
                    raise ArmControlError("a key is given twice, in two spellings; keep one")
                if _standard(key) not in _KEYS:
                    raise unknown("key", str(key), sorted(_KEYS))
        for key in values:
            with _at_line_of(key), blaming(f"joint {name!r}"):
                joints[name] = _narrowed(joints[name], _standard(key), entry)
        doubts += [
            f"{place_of(name)}joint {name!r} {text}" for text in _doubts(joints[name], entry)
        ]
    return replace(description, joints=tuple(joints.values()), doubts=tuple(doubts))


def _doubts(joint: Joint, entry: dict[str, Any]) -> Iterator[str]:
    """Yield what a joint's entry seems to limit but does not, as the end of a sentence."""
    for kind in (*_FIELDS, *_RANGES):
        flag = f"has_{kind}_limits"
        keys = _RANGES.get(kind, (f"max_{kind}",))
        if FLAG.check(flag, entry.get(flag, False)) and entry.keys().isdisjoint(keys):
            yield f"of the limits file has {flag} but no {keys[-1]}, so the URDF's limit holds"
    given = "max_velocity" in entry and FLAG.check("", entry.get("has_velocity_limits", True))
    speed = _value("max_velocity", entry["max_velocity"]) if given else 0.0
    if joint.seems_in_degrees(speed):
        yield f"of the limits file has max_velocity {speed:g} rad/s; for degrees, write !degrees"


def _standard(key: str) -> str:
    """Return a key as MoveIt spells it. KUKA's files, for one, write ``has_jerk``."""
    key = str(key).lower()
    return f"{key}_limits" if f"{key}_limits" in _KEYS else key


def _narrowed(joint: Joint, key: str, entry: dict[str, Any]) -> Joint:
    """Apply one key of a joint's entry. A value counts unless its flag is there and is false."""
    for kind in (*_FIELDS, *_RANGES):
        flag = f"has_{kind}_limits"
        keys = _RANGES.get(kind, (f"max_{kind}",))
        if key not in (flag, *keys) or not FLAG.check(flag, entry.get(flag, True)):
            continue
        # A flag with no value stands for the URDF's limit, if there is one.
        if key == flag:
            if (
                kind in _FIELDS
                and keys[0] not in entry
                and getattr(joint, _FIELDS[kind]) == math.inf
            ):
                raise ArmControlError(f"{keys[0]} is missing; give it, or set {flag} to false")
        elif kind in _FIELDS:
            return joint.capped(**{_FIELDS[kind]: _magnitude_limit(key, entry[key], flag in entry)})
        else:
            lower, upper = (
                _value(end, entry[end]) if end in entry else default
                for end, default in zip(keys, (-math.inf, math.inf), strict=True)
            )
            if lower == upper == 0 and flag not in entry:
                return joint
            if joint.seems_in_degrees(lower) or joint.seems_in_degrees(upper):
                _refuse_degrees(joint, lower, upper)
            return joint.within(lower, upper)
    return joint


def _refuse_degrees(joint: Joint, lower: float, upper: float) -> None:
    """Refuse a range of many turns for a joint that the URDF allows only a few."""
    own = max(abs(joint.lower), abs(joint.upper))
    if own < math.inf and not joint.seems_in_degrees(own):
        raise ArmControlError(
            f"positions from {lower:g} to {upper:g} can only be in degrees; give radians, or put "
            "!degrees before each number"
        )


def _magnitude_limit(key: str, text: Any, flagged: bool) -> float:
    """Return a limit on a magnitude. With no flag to claim it, 0 or -1 means that there is none."""
    value = _value(key, text)
    if key == "max_deceleration":  # Pilz gives it as a negative number.
        value = abs(value)
    if value == math.inf or (value in (0, -1) and not flagged):
        return math.inf
    return POSITIVE.check(key, value)


def _value(key: str, text: Any) -> float:
    """Return a key's number, which may be infinite."""
    if str(text).lower().lstrip("+-.") == "inf":
        return -math.inf if str(text).startswith("-") else math.inf
    return FINITE.check(key, text)


@contextmanager
def _at_line_of(key: str) -> Iterator[None]:
    """Prefix any error that the block raises with the line of a key."""
    try:
        yield
    except ArmControlError as error:
        raise ArmControlError(f"{place_of(key)}{error}") from None
