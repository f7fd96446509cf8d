"""Reading a ROS parameter file, which other nodes may share. No slip in it passes in silence."""

import difflib
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from arm_control.errors import ArmControlError, blaming, place_of
from arm_control.settings.vocabulary import Settings
from arm_control.settings.ways import NODE_SETTINGS
from arm_control.settings.yaml_text import load_yaml, lower_keys

ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
"""Parameters that every ROS node has, and that so may stand beside ours. The first is ours too."""
_PARAMETERS = "ros__parameters"
_MISSPELT = 0.85  # likeness of two names: arm_control is taken for a slip, base_controller is not


class _Section(NamedTuple):
    """The parameters under one node's name, or under a wildcard."""

    name: str
    """It is whole and in lower case, as in ``/left/arm_controller``."""
    key: str
    """The last key of that name, which knows its line."""
    values: dict[str, Any]

    def is_for(self, node: str, namespace: str) -> bool:
        """Say whether it applies to a node. A bare name does in any namespace, as users expect."""
        whole = f"/{namespace}/{node}".replace("//", "/").lower()
        pattern = self.name.replace("/**/", "*/")
        return self.name[1:] == node.lower() or fnmatchcase(whole, pattern)


def read_parameters(
    path: Path, namespace: str, node: str = "", renamed: str = "", required: bool = False
) -> dict[str, Any]:
    """Merge the sections of a parameter file that apply to one of our nodes, or else to any.

    Sections that name a node win over wildcards, and must agree with each other. One ``node``,
    which ROS may have ``renamed``, also takes what stands under another of ours that has no use
    for it. A file with no section that applies raises if it is ``required``.
    """
    tree, names = load_yaml(path), [renamed or node] if node else list(NODE_SETTINGS)
    general, misplaced, specific = dict[str, Any](), dict[str, Any](), dict[str, Any]()
    with blaming(path):
        sections = list(_sections(tree, "", ""))
        own = [each for each in sections if any(each.is_for(name, namespace) for name in names)]
        for section in sections:
            if section not in own:
                misplaced |= _misplaced(section, namespace, node, renamed)
            elif section.name.endswith("*"):
                general |= _converted(section.values)
            else:
                _merge(specific, _converted(section.values))
        if required and not own:
            raise ArmControlError(
                f"it has no section for these nodes; put settings under '/**:' '{_PARAMETERS}:'"
            )
    merged = general | misplaced | specific
    if not namespace and merged.get("namespace"):  # The file says which of its sections apply.
        return merged | read_parameters(path, merged["namespace"], node, renamed)
    return merged


def require_no_slip(node: str, names: Sequence[str]) -> None:
    """Raise if some parameters are all ours, and are given to a node that is nearly one of ours."""
    bare = node.strip("/").rpartition("/")[2].lower()
    close = difflib.get_close_matches(bare, NODE_SETTINGS, 1, _MISSPELT)
    given = [name for name in names if name.split(".")[0] not in ROS_OWN]
    if close and close[0] != bare and given and set(given) <= set(Settings.names()):
        raise ArmControlError(
            f"{place_of(node)}{given[0]} is given to {node!r}, which is no node of "
            f"arm_control; did you mean {close[0]!r}?"
        )


def _sections(tree: Any, name: str, key: str) -> Iterator[_Section]:
    """Yield the sections. As in ROS itself, no value may stand outside of one."""
    if not isinstance(tree, dict):
        if tree or key.lower() in Settings.names():
            raise _stray(key)
        return
    for inner, value in tree.items():
        if inner.lower() == _PARAMETERS:
            if not name or (value and not isinstance(value, dict)):
                raise ArmControlError(
                    f"{place_of(inner)}{_PARAMETERS} needs a node's name or '/**:' above it, and "
                    "lines of 'name: value' below it"
                )
            yield _Section(name, key, value or {})
        elif difflib.get_close_matches(inner.lower(), [_PARAMETERS], 1, _MISSPELT):
            raise ArmControlError(f"{place_of(inner)}write {inner!r} as {_PARAMETERS!r}")
        else:
            yield from _sections(value, f"{name}/{inner.strip('/').lower()}", inner)


def _stray(key: str) -> ArmControlError:
    return ArmControlError(
        f"{place_of(key)}{repr(key) if key else 'its text'} is in no section; indent it under a "
        f"node's name or '/**:', and then '{_PARAMETERS}:'"
    )


def _misplaced(section: _Section, namespace: str, node: str, renamed: str) -> dict[str, Any]:
    """Return the settings in another node's section that can only be meant for ``node``."""
    for key, value in section.values.items():
        if isinstance(value, dict) and _PARAMETERS in value:
            raise ArmControlError(f"{place_of(key)}{key!r} is inside another section; outdent it")
    if renamed not in ("", node):  # Its siblings may then have any names.
        return {}
    require_no_slip(section.key, [key.lower() for key in section.values])
    for other, taken in NODE_SETTINGS.items():
        if node and section.is_for(other, namespace):
            unused = NODE_SETTINGS.get(node, frozenset()) - taken
            # ros2_control may have an arm_controller too, so an unknown key is left to that node.
            return _converted({k: v for k, v in section.values.items() if k.lower() in unused})
    return {}


def _converted(values: dict[str, Any]) -> dict[str, Any]:
    ours = {k: v for k, v in lower_keys(values).items() if k.split(".")[0] not in ROS_OWN[1:]}
    return Settings.converted(ours)


def _merge(merged: dict[str, Any], values: dict[str, Any]) -> None:
    for name, value in values.items():
        if merged.setdefault(name, value) != value:
            raise ArmControlError(
                f"{place_of(name)}nodes disagree on {name}; set it once, under /**"
            )
