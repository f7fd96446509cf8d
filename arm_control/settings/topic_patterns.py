"""This module has the settings' way to name a topic whose name depends on how a driver was started.

Such a setting lists names between commas, in order of preference. In each name, ``*`` stands for
any text without a slash.
"""

import re
from collections.abc import Iterable
from typing import Any

from arm_control.settings.kinds import TEXT, TOPIC, Kind


def alternatives(setting: str) -> list[str]:
    """Return the names that a setting lists."""
    return [name.strip() for name in setting.split(",")]


def is_pattern(setting: str) -> bool:
    """Return whether a setting leaves the choice of the name to the ROS graph."""
    return "*" in setting or "," in setting


def matching(setting: str, namespace: str, offered: Iterable[str]) -> list[str]:
    """Return the full names that a setting stands for, the preferred ones first.

    Args:
        setting: The setting's value.
        namespace: The namespace of any relative name, such as ``/`` or ``/left``.
        offered: The full names that are in the ROS graph.
    """
    names = sorted(offered)
    found = list[str]()
    for name in alternatives(setting):
        full = name if name.startswith("/") else f"{namespace.rstrip('/')}/{name}"
        pattern = re.compile(re.escape(full).replace(r"\*", "[^/]*"))
        found += filter(pattern.fullmatch, names)
    return list(dict.fromkeys(found))


def _patterns(value: Any) -> str:
    listed = value if isinstance(value, list | tuple) else alternatives(TEXT.convert(value))
    names = [TEXT.convert(name) for name in listed] or [""]
    for name in names:
        TOPIC.convert(re.sub(r"\*+", "x", name))
    return ", ".join(names)


PATTERNS = Kind(TOPIC.expected, _patterns)
"""The kind of a setting that is a topic's name, or a list of such names with wildcards."""
