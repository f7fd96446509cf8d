"""This module reads a YAML file as text, lists and mappings, within limits of size and depth.

PyYAML does the parsing. Its loaders are not used, since they silently keep the last of two equal
keys, and on a scene with a mesh they take three times as long and over three times the memory.
"""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from arm_control.errors import ArmControlError, place_of
from arm_control.files import ODD_SPACE, read_text

_MAX_YAML_EVENTS = 20_000
_MAX_DEPTH = 100
# The loader that is written in C is ten times as fast.
_Base: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# An odd space inside a name is deliberate, so only the others are matched.
_PASTED_SPACE = re.compile(rf"(?<!\w){ODD_SPACE}|{ODD_SPACE}(?!\w)")
_TAB = re.compile(r"(?<=\S)[ \t]*\t[ \t]*")  # Only as indentation is a tab ambiguous.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
"""A pattern for what a comment in an unknown code page, such as Shift-JIS, may decode to."""


class Key(str):
    """A mapping's key that knows its line, which `unknown` and `Kind.check` name in errors."""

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
    """Return a copy of a mapping with its keys in lower case.

    Raises:
        ArmControlError: Two keys differ only in letter case, and have different values.
    """
    lowered: dict[str, Any] = {}
    for key, value in mapping.items():
        first = lowered.setdefault(key.lower(), value)
        if first is not value and first != value:
            raise ArmControlError(
                f"{place_of(key)}{key.lower()} is given twice, in different letter case; keep one"
            )
    return lowered


def load_yaml(path: Path, most: int = _MAX_YAML_EVENTS) -> Any:
    """Load a YAML file, and leave every scalar as text for its setting to convert.

    YAML's own conversion would misread numbers such as ``1e-3``.

    Args:
        path: The file to read.
        most: The largest number of parser events that is accepted, which is about one a value.

    Returns:
        Nested lists, dicts and strings, or None for an empty file. Each dict's keys are `Key`
        objects.

    Raises:
        ArmControlError: The file is unreadable, is not valid YAML, repeats a key, or is too large
            or too deeply nested.
    """
    text = _UNPRINTABLE.sub("\ufffd", _PASTED_SPACE.sub(" ", read_text(path)))
    text = "\n".join(_TAB.sub(" ", line).rstrip() for line in text.split("\n"))
    # The command ros2 topic echo ends each message with three dashes.
    text = text.removesuffix("---\n").removesuffix("---")
    try:
        return _build_tree(text, path, most)
    except yaml.YAMLError as error:
        raise ArmControlError(f"{path} is not valid YAML: {_explained(error, text)}") from None


def _explained(error: yaml.YAMLError, text: str) -> str:
    """Describe a parse error in one line, and name a tab, as most of the parser's errors do not."""
    mark = getattr(error, "problem_mark", None)
    if mark and "\t" in "".join(text.split("\n")[mark.line : mark.line + 1]):
        return f"line {mark.line + 1} is indented with a tab; use spaces"
    return " ".join(str(error).replace(' in "<unicode string>",', " at").split())


def _build_tree(text: str, path: Path, most: int) -> Any:
    """Build text, lists and mappings straight from the events, as a loader's nodes take 1 kB each.

    Towards the limit of ``most`` events, an alias counts as everything that it stands for.
    """
    count = 0
    opened = []  # This stack holds the collections that enclose the current one.
    items: list[Any] = []
    lines: list[int] = []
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
                raise _yaml_error(lines[-1], f"has an undefined alias {event.anchor!r}")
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
            raise _yaml_error(_line(event), "begins a second document; one is expected")
        if len(opened) > _MAX_DEPTH:
            raise ArmControlError(f"{path} is nested too deeply")
        if count > most:
            raise ArmControlError(f"{path} holds more than {most:,} values")
    return items[0] if items else None


def _mapping(items: list[Any], lines: list[int]) -> dict[str, Any]:
    """Build a mapping from alternating keys and values, and refuse a repeated key."""
    mapping: dict[str, Any] = {}
    for key, value, line in zip(items[::2], items[1::2], lines[::2], strict=True):
        if not isinstance(key, str):
            raise _yaml_error(line, "has a key that is not text")
        if key in mapping:
            raise _yaml_error(line, f"repeats {key!r}; keep one")
        mapping[Key(key, line + 1)] = value
    merged = mapping.pop("<<", {})
    return {**merged, **mapping} if isinstance(merged, dict) else {"<<": merged, **mapping}


def _in_radians(event: Any) -> str:
    """Convert a scalar with xacro's ``!degrees`` tag, which Universal Robots' files use."""
    try:
        return repr(math.radians(float(event.value)))
    except ValueError:
        raise _yaml_error(_line(event), "has !degrees with no number") from None


def _line(event: Any) -> int:
    return int(event.start_mark.line)


def _yaml_error(line: int, what: str) -> yaml.YAMLError:
    return yaml.YAMLError(f"line {line + 1} {what}")
