"""Reading a YAML file as text, lists and mappings, within limits.

The library parses. Its loaders are not used, since they keep the last of two equal keys in silence,
and on a scene with a mesh they take three times as long and over three times the memory.
"""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from arm_control.errors import ArmControlError, place_of
from arm_control.files import ODD_SPACE, read_text

_MAX_YAML_EVENTS, _DEEPEST = 20_000, 100
_Base: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # The C one is ten times as fast.
_PASTED_SPACE = re.compile(rf"(?<!\w){ODD_SPACE}|{ODD_SPACE}(?!\w)")  # Within a name it is meant.
_TAB = re.compile(r"(?<=\S)[ \t]*\t[ \t]*")  # Only as indentation is a tab ambiguous.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
"""What a comment in an unknown code page, such as Shift-JIS, may decode to."""


class Key(str):
    """A key of a mapping, which knows its line. `unknown` and `Kind.check` then name that line."""

    __slots__ = ("line",)
    line: int

    def __new__(cls, text: str, line: int = 0) -> "Key":
        """Make a key that was read from a line, counted from 1."""
        key = super().__new__(cls, text)
        key.line = line
        return key

    def lower(self) -> "Key":
        """Return the key in lower case, on the same line."""
        return Key(super().lower(), self.line)


yaml.SafeDumper.add_representer(Key, lambda dumper, key: dumper.represent_str(str(key)))


def lower_keys(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """Return a mapping with its keys in lower case. Raise if that would lose a value."""
    lowered: dict[str, Any] = {}
    for key, value in mapping.items():
        if (first := lowered.setdefault(key.lower(), value)) is not value and first != value:
            raise ArmControlError(
                f"{place_of(key)}{key.lower()} is given twice, in different letter case; keep one"
            )
    return lowered


def load_yaml(path: Path, most: int = _MAX_YAML_EVENTS) -> Any:
    """Load every scalar as text, for its setting to convert: YAML would misread ``1e-3``."""
    text = _UNPRINTABLE.sub("\ufffd", _PASTED_SPACE.sub(" ", read_text(path)))
    text = "\n".join(_TAB.sub(" ", line).rstrip() for line in text.split("\n"))
    text = text.removesuffix("---\n").removesuffix("---")  # as ros2 topic echo ends a message
    try:
        return _built(text, path, most)
    except yaml.YAMLError as error:
        raise ArmControlError(f"{path} is not valid YAML: {_explained(error, text)}") from None


def _explained(error: yaml.YAMLError, text: str) -> str:
    """The parser has several ways to describe a tab, and most do not name it."""
    mark = getattr(error, "problem_mark", None)
    if mark and "\t" in "".join(text.split("\n")[mark.line : mark.line + 1]):
        return f"line {mark.line + 1} is indented with a tab; use spaces"
    return " ".join(str(error).replace(' in "<unicode string>",', " at").split())


def _built(text: str, path: Path, most: int) -> Any:
    """Build text, lists and mappings straight from the events: a loader's nodes take 1 kB each.

    An alias counts as all that it stands for.
    """
    count, opened, items, lines = 0, [], list[Any](), list[int]()
    anchored: dict[str | None, tuple[Any, int]] = {}
    for event in yaml.parse(text, Loader=_Base):
        count += 1
        if isinstance(event, yaml.NodeEvent):
            lines.append(_line(event))
        if isinstance(event, yaml.ScalarEvent):
            items.append(_in_radians(event) if event.tag == "!degrees" else event.value)
            anchored[event.anchor] = items[-1], 1
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchored:
                raise _mistake(lines[-1], f"has an undefined alias {event.anchor!r}")
            items.append(anchored[event.anchor][0])
            count += anchored[event.anchor][1]
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count, items, lines))
            items, lines = [], []
        elif isinstance(event, yaml.CollectionEndEvent):
            value = items if isinstance(event, yaml.SequenceEndEvent) else _mapping(items, lines)
            anchor, before, items, lines = opened.pop()
            items.append(value)
            anchored[anchor] = value, count - before
        elif isinstance(event, yaml.DocumentStartEvent) and items:
            raise _mistake(_line(event), "begins a second document; one is expected")
        if len(opened) > _DEEPEST:
            raise ArmControlError(f"{path} is nested too deeply")
        if count > most:
            raise ArmControlError(f"{path} holds more than {most:,} values")
    return items[0] if items else None


def _mapping(items: list[Any], lines: list[int]) -> dict[str, Any]:
    """Refuse a key that would silently lose a value."""
    mapping = {}
    for key, value, line in zip(items[::2], items[1::2], lines[::2], strict=True):
        if not isinstance(key, str):
            raise _mistake(line, "has a key that is not text")
        if key in mapping:
            raise _mistake(line, f"repeats {key!r}; keep one")
        mapping[Key(key, line + 1)] = value
    merged = mapping.pop("<<", {})
    return {**merged, **mapping} if isinstance(merged, dict) else {"<<": merged, **mapping}


def _in_radians(event: Any) -> str:
    """xacro has a tag for degrees, which Universal Robots' files use."""
    try:
        return repr(math.radians(float(event.value)))
    except ValueError:
        raise _mistake(_line(event), "has !degrees with no number") from None


def _line(event: Any) -> int:
    return int(event.start_mark.line)


def _mistake(line: int, what: str) -> yaml.YAMLError:
    return yaml.YAMLError(f"line {line + 1} {what}")
