"""This module reads ROS parameter files, which other nodes may share, and reports their typos."""

import difflib
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from arm_control.errors import ArmControlError, blaming, place_of, warn
from arm_control.settings.vocabulary import Settings
from arm_control.settings.ways import NODE_SETTINGS
from arm_control.settings.yaml_text import load_yaml, lower_keys

ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
"""The parameters that every ROS node has. Only the first is also a setting of this package."""
_PARAMETERS = "ros__parameters"
# Names that are this similar count as a typo: arm_control does, and base_controller does not.
_TYPO_SIMILARITY = 0.85


class _Section(NamedTuple):
    """The parameters under one node's name, or under a wildcard."""

    name: str
    """The node's full name or the wildcard, in lower case, such as ``/left/arm_controller``."""
    key: str
    """The last YAML key of that name, which knows its line in the file."""
    values: dict[str, Any]

    def is_for(self, node: str, namespace: str) -> bool:
        """Return whether the section applies to a node. A bare name applies in any namespace."""
        whole = f"/{namespace}/{node}".replace("//", "/").lower()
        pattern = self.name.replace("/**/", "*/")
        return self.name[1:] == node.lower() or fnmatchcase(whole, pattern)


def read_parameters(
    path: Path, namespace: str, node: str = "", renamed: str = "", required: bool = False
) -> dict[str, Any]:
    """Merge the sections of a parameter file that apply to this package's nodes.

    Sections that name a node override wildcards, and must agree with each other.

    Args:
        path: The YAML file.
        namespace: The nodes' namespace. If it is empty, the file's own ``namespace`` is used.
        node: The usual name of the one node to read for, or empty for all the nodes. One node also
            takes the settings that stand under another of the package's nodes which has no use for
            them.
        renamed: The name that ROS has given to ``node``, if it was remapped.
        required: Whether the file must have a section that applies.

    Returns:
        The converted values, by the settings' names.

    Raises:
        ArmControlError: The file is unreadable or malformed, a setting is unknown or not valid,
            sections disagree, a section of settings reaches no node, or a required one is missing.
    """
    tree = load_yaml(path)
    names = [renamed or node] if node else list(NODE_SETTINGS)
    general: dict[str, Any] = {}
    misplaced: dict[str, Any] = {}
    specific: dict[str, Any] = {}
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
    if renamed in ("", node):  # If this node is renamed, the others may have any names.
        with blaming(path):
            for message in _unheard(sections, namespace):
                warn(f"{path}: {message}")
    return merged


def require_no_typo(node: str, names: Sequence[str]) -> None:
    """Refuse settings that are addressed to a misspelling of one of this package's nodes.

    Args:
        node: The node name that the user wrote.
        names: The names of the parameters that are given to that node.

    Raises:
        ArmControlError: The node's name is close to one of the package's, and all the parameters
            are settings of the package.
    """
    bare = node.strip("/").rpartition("/")[2].lower()
    close = difflib.get_close_matches(bare, NODE_SETTINGS, 1, _TYPO_SIMILARITY)
    given = [name for name in names if name.split(".")[0] not in ROS_OWN]
    if close and close[0] != bare and given and set(given) <= set(Settings.names()):
        raise ArmControlError(
            f"{place_of(node)}{given[0]} is given to {node!r}, which is no node of "
            f"arm_control; did you mean {close[0]!r}?"
        )


def _unheard(sections: list[_Section], namespace: str) -> Iterator[str]:
    """Yield a message for each section that seems to be for this package, but reaches no node.

    Raises:
        ArmControlError: Such a section cannot be meant for another node or another arm.
    """
    heard = [s for s in sections if any(s.is_for(node, namespace) for node in NODE_SETTINGS)]
    settled = {key.lower() for section in heard for key in section.values}
    # A file with a section for this arm in particular may well have one for another arm.
    addressed = any(section.name not in ("/**", "/*") for section in heard)
    for section in (each for each in sections if each not in heard):
        given = [key.lower() for key in section.values if key.split(".")[0] not in ROS_OWN]
        ours = [key for key in given if key in Settings.names()]
        if 2 * len(ours) <= len(given):
            continue
        space, _, bare = section.name.rpartition("/")
        said = f"{place_of(section.key)}{ours[0]} is given to {section.name!r}"
        if bare in NODE_SETTINGS or "*" in bare:
            if addressed or settled.issuperset(ours):
                continue
            message = f"{said}, but this arm is in '/{namespace}'; put it under '/**:'"
            if not namespace and bare in NODE_SETTINGS and ours == given:
                raise ArmControlError(f"{message}, or give namespace:={space.strip('/')}")
        else:
            message = f"{said}, which is no node of arm_control; put it under '/**:'"
            if ours == given and _is_short_or_long_for_a_node(bare):
                raise ArmControlError(message)
            message += " if it is meant for the arm"
        yield message


def _is_short_or_long_for_a_node(name: str) -> bool:
    """Return whether a name is one of our nodes', less a word or with "node" added."""
    letters = re.sub(r"_|node$", "", name)
    return any(letters in (node.replace("_", ""), *node.split("_")) for node in NODE_SETTINGS)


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
        elif difflib.get_close_matches(inner.lower(), [_PARAMETERS], 1, _TYPO_SIMILARITY):
            raise ArmControlError(f"{place_of(inner)}write {inner!r} as {_PARAMETERS!r}")
        else:
            yield from _sections(value, f"{name}/{inner.strip('/').lower()}", inner)


def _stray(key: str) -> ArmControlError:
    """Build the error for a value that stands outside every section."""
    return ArmControlError(
        f"{place_of(key)}{repr(key) if key else 'its text'} is in no section; indent it under a "
        f"node's name or '/**:', and then '{_PARAMETERS}:'"
    )


def _misplaced(section: _Section, namespace: str, node: str, renamed: str) -> dict[str, Any]:
    """Return the settings in another node's section that can only be meant for ``node``."""
    for key, value in section.values.items():
        if isinstance(value, dict) and _PARAMETERS in value:
            raise ArmControlError(f"{place_of(key)}{key!r} is inside another section; outdent it")
    if renamed not in ("", node):  # If this node is renamed, the others may have any names.
        return {}
    require_no_typo(section.key, [key.lower() for key in section.values])
    for other, taken in NODE_SETTINGS.items():
        if node and section.is_for(other, namespace):
            unused = NODE_SETTINGS.get(node, frozenset()) - taken
            # ros2_control may have an arm_controller too, so an unknown key is left to that node.
            return _converted({k: v for k, v in section.values.items() if k.lower() in unused})
    return {}


def _converted(values: dict[str, Any]) -> dict[str, Any]:
    """Convert a section's values to settings, and drop the parameters that belong only to ROS."""
    ours = {k: v for k, v in lower_keys(values).items() if k.split(".")[0] not in ROS_OWN[1:]}
    return Settings.converted(ours)


def _merge(merged: dict[str, Any], values: dict[str, Any]) -> None:
    """Add ``values`` to ``merged`` in place, and raise if the two disagree on a setting."""
    for name, value in values.items():
        if merged.setdefault(name, value) != value:
            raise ArmControlError(
                f"{place_of(name)}nodes disagree on {name}; set it once, under /**"
            )
