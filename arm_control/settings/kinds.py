"""This module defines the kinds of value that settings take, from Python objects or from text.

Pydantic is not used, since Ubuntu 22.04 and 24.04 have its version 1 and pip gives version 2.
Msgspec is not used, since rosdep does not know it. Neither library reads a list from the text of a
command line.
"""

import math
import re
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from arm_control.errors import ArmControlError, place_of, unknown

T = TypeVar("T")
_GROUPED = re.compile(r"[-+]?(\d+,\d+|\d{1,3}([, ]\d{3})+(\.\d*)?|\d{1,3}(\.\d{3})+,\d+)")
"""A pattern for a number with a decimal comma or grouped thousands, which looks like a list."""
_NUMBER_FORMAT_HINT = "write decimals with a point, and thousands with no separator"


@dataclass(frozen=True)
class Kind(Generic[T]):
    """A kind of value, such as a positive number or a topic name.

    Attributes:
        expected: A description of the valid values, for error messages.
        convert: A function that converts a valid value, and raises ValueError for any other.
    """

    expected: str
    convert: Callable[[Any], T]

    def check(self, name: str, value: Any) -> T:
        """Convert a value to this kind.

        Args:
            name: The name of the setting or argument, for the error message.
            value: A Python object, or its text.

        Returns:
            The converted value.

        Raises:
            ArmControlError: The value is not valid. The message names the setting and any line.
        """
        try:
            return self.convert(value)
        except ArmControlError as error:
            problem = str(error) if name in str(error) else f"{name}: {error}"
        except (TypeError, ValueError, OverflowError) as error:
            hint = "" if isinstance(error, _TooFewError) else _comma_hint(value)
            problem = f"{name} must be {self.expected}, got {reprlib.repr(value)}{hint}"
        raise ArmControlError(place_of(name) + problem)


class _TooFewError(ValueError):
    """A list is too short. Decimal commas cannot be the cause, since they lengthen one."""


def _comma_hint(value: Any) -> str:
    """Return advice for a refused value that may have decimal commas, or else an empty string."""
    if isinstance(value, str) and _GROUPED.fullmatch(value.strip()):
        return f" ({_NUMBER_FORMAT_HINT})"
    # YAML has already split a list at every comma, and left its items as text.
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = ",".join(value)
    if isinstance(value, str) and "." not in value and re.search(r"\d,\d", value):
        return " (a comma parts two numbers, so write any decimals with a point)"
    return ""


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def number(expected: str, accept: Callable[[float], bool]) -> Kind[float]:
    """Make the kind for a finite number that ``accept`` passes and ``expected`` describes."""

    def convert(value: Any) -> float:
        result = float(value)
        _require(not isinstance(value, bool) and math.isfinite(result) and accept(result))
        return result

    return Kind(expected, convert)


def between(low: float, high: float) -> Kind[float]:
    """Make the kind for a number from ``low`` to ``high``, both included."""
    return number(f"a number from {low:g} to {high:g}", lambda x: low <= x <= high)


def whole(low: int, high: int) -> Kind[int]:
    """Make the kind for an integer from ``low`` to ``high``, both included."""
    kind = number(
        f"a whole number from {low} to {high:,}", lambda x: low <= x <= high and x.is_integer()
    )
    return Kind(kind.expected, lambda value: int(kind.convert(value)))


FINITE = number("a finite number", lambda x: True)
POSITIVE = number("a positive number", lambda x: x > 0)
NOT_NEGATIVE = number("a number, zero or more", lambda x: x >= 0)


def _items(value: Any) -> list[Any]:
    """Flatten a nested list, or text such as ``[[1, 0], [0, 1]]``."""
    if isinstance(value, str):
        parts = re.sub(r"""[\[\]()'"]""", " ", value).strip().rstrip(",")
        _refuse_grouped(parts, bracketed=value.lstrip().startswith(("[", "(")))
        return re.split(r"\s*,\s*|\s+", parts) if parts else []
    if isinstance(value, Iterable) and not isinstance(value, dict):
        return [item for part in value for item in _items(part)]
    return [value]


def _refuse_grouped(text: str, bracketed: bool) -> None:
    """Raise for text that may be one number or several, as ``1,500`` may."""
    if bracketed:
        return
    for part in [text, *re.split(r",?\s+", text)]:
        if _GROUPED.fullmatch(part):
            raise ArmControlError(
                f"{part!r} may be one number or several; {_NUMBER_FORMAT_HINT}, "
                "and a list as [1, 500]"
            )


def numbers(
    expected: str, count: Callable[[int], bool] = bool, each: Kind[float] = FINITE
) -> Kind[tuple[float, ...]]:
    """Make the kind for a list of numbers, which converts to a flat tuple.

    Args:
        expected: A description of the valid lists, for error messages.
        count: A test of the list's length. By default, the list must not be empty.
        each: The kind of each number.
    """

    def convert(value: Any) -> tuple[float, ...]:
        result = tuple(each.convert(item) for item in _items(value))
        if not any(map(count, range(1, len(result) + 1))):
            raise _TooFewError
        _require(count(len(result)))
        return result

    return Kind(expected, convert)


def _vectors(value: Any) -> tuple[float, ...]:
    """Convert [x, y, z] directions to a flat tuple. At least one must not be zero."""
    flat = numbers("", lambda n: n > 0 and n % 3 == 0).convert(value)
    rows = re.findall(r"\[([^\[\]]*)\]", value) if isinstance(value, str) else value
    _require(all(len(_items(row)) in (1, 3, len(flat)) for row in rows))
    if not any(flat):
        raise ArmControlError("the directions span nothing; give at least one non-zero vector")
    return flat


def choice(*valid: str) -> Kind[str]:
    """Make the kind for one of the ``valid`` words, in any letter case."""

    def convert(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in valid:
            raise unknown("value", value, valid)
        return word

    return Kind(", ".join(valid), convert)


def choices(*valid: str) -> Kind[tuple[str, ...]]:
    """Make the kind for one or more of the ``valid`` words, which are put in that order."""

    def convert(value: Any) -> tuple[str, ...]:
        given = [choice(*valid).convert(item) for item in _items(value)]
        _require(given)
        return tuple(word for word in valid if word in given)

    return Kind(f"one or more of {', '.join(valid)}", convert)


def optional(kind: Kind[T]) -> Kind[T | None]:
    """Make a kind that also takes None. ROS parameters have no null, so empty text means None."""

    def convert(value: Any) -> T | None:
        if value is None or (
            isinstance(value, str) and value.strip().lower() in ("", "none", "null", "~")
        ):
            return None
        return kind.convert(value)

    return Kind(kind.expected, convert)


def _flag(value: Any) -> bool:
    word = str(value).strip().lower()
    _require(word in ("true", "yes", "on", "1", "false", "no", "off", "0"))
    return word in ("true", "yes", "on", "1")


def _text(value: Any) -> str:
    _require(not isinstance(value, list | tuple | dict | None) and "\0" not in str(value))
    return str(value).strip()


def _namespace(value: Any) -> str:
    name = _text(value).strip("/")
    _require(not name or re.fullmatch(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII))
    return name


def _links(value: Any) -> str:
    """Return a link's name, or the names in a list or a mapping with commas between them."""
    links = list(value.values()) if isinstance(value, dict) else value
    return ",".join(map(_text, links)) if isinstance(links, list | tuple) else _text(value)


def _names(value: Any) -> tuple[str, ...] | None:
    """Return the different names in a list, or in text with commas between them. None has none."""
    items = value.strip().strip("[]()").split(",") if isinstance(value, str) else list(value)
    names = (_text(item).strip("'\"") for item in items)
    return tuple(dict.fromkeys(filter(None, names))) or None


def _topic(value: Any) -> str:
    name = _text(value)
    _require(
        re.fullmatch(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII) and "__" not in name
    )
    if name.rpartition("/")[2] == "joint_commands":
        raise ArmControlError("joint_commands is taken, by the simulator's own commands")
    return name


TOPIC = Kind("a topic name, such as /robot/joint_states", _topic)
FLAG = Kind("true or false", _flag)
TEXT = Kind("text", _text)
LINKS = Kind("text", _links)
NAMES = optional(Kind("a name, or a list of names", _names))
PATH = Kind("a file name", lambda value: optional(TEXT).convert(value) or "")
NAMESPACE = Kind("a ROS name (letters, digits and _, not starting with a digit)", _namespace)
VECTORS = Kind("a list of [x, y, z] directions", _vectors)
