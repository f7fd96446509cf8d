"""Reading a YAML file as text, lists and mappings, within limits."""

import re
from pathlib import Path
from typing import Any

import yaml

from arm_control.errors import ArmControlError
from arm_control.files import ODD_SPACE, read_text

_MAX_YAML_EVENTS = 20_000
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
        _refuse_bombs(text, path, most)
        return yaml.load(text, Loader=_Loader)
    except yaml.YAMLError as error:
        raise ArmControlError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    except RecursionError:
        raise ArmControlError(f"{path} is nested too deeply") from None


def _refuse_bombs(text: str, path: Path, most: int) -> None:
    """Count what the file holds once aliases are expanded."""
    count, opened = 0, []
    sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, Loader=_Base):
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = count - start
        if len(opened) > 100:
            raise RecursionError
        if count > most:
            raise ArmControlError(f"{path} holds more than {most:,} values")


class _Loader(_Base):
    """Builds only text, lists and mappings, and refuses a key that would silently lose a value."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.YAMLError(f"line {key.start_mark.line + 1} repeats {key.value!r}")
            seen.add(str(key.value))
        mapping = super().construct_mapping(node, deep)
        merged = mapping.pop("<<", {})
        return {**merged, **mapping} if isinstance(merged, dict) else {"<<": merged, **mapping}
