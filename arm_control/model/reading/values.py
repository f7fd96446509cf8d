"""This module parses the numbers in a URDF's attributes."""

import math
import re
from typing import Any

import numpy as np

from arm_control.errors import ArmControlError
from arm_control.maths.arrays import Array
from arm_control.maths.transforms import from_quaternion, from_rpy, transform

LARGEST = 1e30  # Exporters write 1e16 for "unlimited"; products of anything larger overflow.
_LIMITS = ("limit", "safety_controller")


def parse_numbers(text: str, count: int, where: str, limit: bool = False) -> tuple[float, ...]:
    """Parse numbers that are separated by spaces.

    Args:
        text: The text to parse.
        count: How many numbers it must have.
        where: The words that name the text in an error.
        limit: Whether the text is a limit, which may be infinite.

    Raises:
        ArmControlError: The text is not ``count`` finite numbers.
    """
    if re.search(r"\d,\d", text):
        raise ArmControlError(
            f"{where} has a decimal comma; use points, and spaces between numbers"
        )
    try:
        values = tuple(float(word) for word in text.replace("−", "-").split())
    except ValueError:
        hint = "; if this is xacro, name the file .xacro" if "$" in text else ""
        if "$" not in text and re.search(r"\bpi\b|[{*/]", text):
            hint = f"; write the number, or the xacro expression ${{{text.strip('{}')}}}"
        if not text.isprintable():
            hint = "; retype it, as it has an invisible character"
        raise ArmControlError(f"{where} is not numbers separated by spaces{hint}") from None
    if len(values) != count:
        raise ArmControlError(f"{where} needs {count} number(s), not {len(values)}")
    if not all(abs(value) < LARGEST for value in values):
        if limit and not math.isnan(values[0]):
            return (math.copysign(math.inf, values[0]),)
        raise ArmControlError(f"{where} is not finite")
    return values


def numbers(element: Any, attribute: str, default: tuple[float, ...]) -> tuple[float, ...]:
    """Return an attribute's numbers, which must be as many as ``default`` has.

    The default is returned if the element is None or lacks the attribute.
    """
    text = "" if element is None else element.get(attribute, "")
    if not text:
        return default
    where = f'<{element.tag} {attribute}="{text[:60]}"> on {element.place}'
    return parse_numbers(text, len(default), where, element.tag in _LIMITS)


def magnitude(limit: Any, attribute: str) -> float:
    """Return a limit that holds both ways. It is infinite for 0, and for Gazebo's -1."""
    value = number(limit, attribute)
    # A deceleration may be given as a negative number.
    unlimited = value == 0 or (value == -1 and attribute != "deceleration")
    return math.inf if unlimited else abs(value)


def number(element: Any, attribute: str, signed: bool = True) -> float:
    """Return an attribute's one number, or zero. It may be negative only if ``signed``."""
    (value,) = numbers(element, attribute, (0.0,))
    if value < 0 and not signed:
        raise ArmControlError(f"<{element.tag} {attribute}> on {element.place} is negative")
    return value


def origin(parent: Any) -> Array:
    """Return the (4, 4) pose in an element's ``<origin>``, or the identity if it has none."""
    element = None if parent is None else parent.find("origin")
    rpy, xyz = (numbers(element, name, (0.0, 0.0, 0.0)) for name in ("rpy", "xyz"))
    rotation = from_rpy(rpy) if any(rpy) else None
    if element is not None and element.get("quat_xyzw"):
        quaternion = np.array(numbers(element, "quat_xyzw", (0.0,) * 4))
        where = f"<origin> on {element.place}"
        if np.linalg.norm(quaternion) < 1e-6:
            raise ArmControlError(f"{where}: quat_xyzw is all zeros")
        turn = from_quaternion(quaternion / np.linalg.norm(quaternion))
        if rotation is not None and not np.allclose(rotation, turn, atol=1e-3):
            raise ArmControlError(f"{where} has both rpy and quat_xyzw, and they differ; keep one")
        rotation = turn
    return transform(rotation, xyz)
