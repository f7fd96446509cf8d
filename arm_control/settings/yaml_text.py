"""Reading a YAML file as text, lists and mappings, within limits."""

import math
import re
from pathlib import Path
from typing import Any

import yaml

from arm_control.errors import ArmControlError
from arm_control.files import ODD_SPACE, read_text

_MAX_YAML_EVENTS, _DEEPEST = 20_000, 100
_Base: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # The C one is ten times as fast.
_PASTED_SPACE = re.compile(rf"(?<!\w){ODD_SPACE}|{ODD_SPACE}(?!\w)")  # Within a name it is meant.
_TAB = re.compile(r"(?<=\S)[ \t]*\t[ \t]*")  # Only as indentation is a tab ambiguous.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
"""What a comment in an unknown code page, such as Shift-JIS, may decode to."""


def load_yaml(path: Path, most: int = _MAX_YAML_EVENTS) -> Any:
    """Load every scalar as text, for its setting to convert: YAML would misread ``1e-3``."""
    text = _UNPRINTABLE.sub("\ufffd", _PASTED_SPACE.sub(" ", read_text(path)))
    text = "\n".join(_TAB.sub(" ", line).rstrip() for line in text.split("\n"))
    text = text.removesuffix("---\n").removesuffix("---")  # as ros2 topic echo ends a message
    try:
        return _built(text, path, most)
    except yaml.YAMLError as error:
        raise ArmControlError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None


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
            raise _mistake(line, f"repeats {key!r}")
        mapping[key] = value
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
