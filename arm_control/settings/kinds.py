"""The kinds of value a setting can have, read alike from Python objects and from text.

These are not pydantic's types, since Ubuntu 22.04 and 24.04 have its version 1 and pip gives 2. Nor
are they msgspec's, which rosdep does not know. Neither reads a list from a command line's text.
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
"""One number with a decimal comma or with grouped thousands, which could be taken for a list."""
_PLAINLY = "write decimals with a point, and thousands with no separator"


@dataclass(frozen=True)
class Kind(Generic[T]):
    """What is expected, in words, and a conversion that raises ValueError for anything else."""

    expected: str
    convert: Callable[[Any], T]

    def check(self, name: str, value: Any) -> T:
        """Return the converted value, or raise an error that names the setting."""
        try:
            return self.convert(value)
        except ArmControlError as error:
            problem = str(error) if name in str(error) else f"{name}: {error}"
        except (TypeError, ValueError, OverflowError):
            got = reprlib.repr(value)
            grouped = isinstance(value, str) and _GROUPED.fullmatch(value.strip())
            hint = f" ({_PLAINLY})" if grouped else ""
            problem = f"{name} must be {self.expected}, got {got}{hint}"
        raise ArmControlError(place_of(name) + problem)


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def number(expected: str, accept: Callable[[float], bool]) -> Kind[float]:
    """A finite number that passes a test."""

    def convert(value: Any) -> float:
        result = float(value)
        _require(not isinstance(value, bool) and math.isfinite(result) and accept(result))
        return result

    return Kind(expected, convert)


def between(low: float, high: float) -> Kind[float]:
    """A number in a closed range."""
    return number(f"a number from {low:g} to {high:g}", lambda x: low <= x <= high)


def whole(low: int, high: int) -> Kind[int]:
    """A whole number in a closed range."""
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
    for part in [] if bracketed else [text, *re.split(r",?\s+", text)]:
        if _GROUPED.fullmatch(part):
            raise ArmControlError(
                f"{part!r} may be one number or several; {_PLAINLY}, and a list as [1, 500]"
            )


def numbers(
    expected: str, count: Callable[[int], bool] = bool, each: Kind[float] = FINITE
) -> Kind[tuple[float, ...]]:
    """A list of numbers whose length passes a test."""

    def convert(value: Any) -> tuple[float, ...]:
        result = tuple(each.convert(item) for item in _items(value))
        _require(count(len(result)))
        return result

    return Kind(expected, convert)


def _vectors(value: Any) -> tuple[float, ...]:
    flat = numbers("", lambda n: n > 0 and n % 3 == 0).convert(value)
    rows = re.findall(r"\[([^\[\]]*)\]", value) if isinstance(value, str) else value
    _require(all(len(_items(row)) in (1, 3, len(flat)) for row in rows))
    if not any(flat):
        raise ArmControlError("the directions span nothing; give at least one non-zero vector")
    return flat


def choice(*valid: str) -> Kind[str]:
    """One of a few words."""

    def convert(value: Any) -> str:
        if (word := str(value).strip().lower()) not in valid:
            raise unknown("value", value, valid)
        return word

    return Kind(", ".join(valid), convert)


def choices(*valid: str) -> Kind[tuple[str, ...]]:
    """One or more of a few words."""

    def convert(value: Any) -> tuple[str, ...]:
        given = [choice(*valid).convert(item) for item in _items(value)]
        _require(given)
        return tuple(word for word in valid if word in given)

    return Kind(f"one or more of {', '.join(valid)}", convert)


def optional(kind: Kind[T]) -> Kind[T | None]:
    """A value that may be left out. ROS parameters have no null, so empty text means none."""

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
PATH = Kind("a file name", lambda value: optional(TEXT).convert(value) or "")
NAMESPACE = Kind("a ROS name (letters, digits and _, not starting with a digit)", _namespace)
VECTORS = Kind("a list of [x, y, z] directions", _vectors)
