"""A node's settings from its command line.

They are read here and not by rcl, which refuses ``[0.3, 0, 0.2]`` for mixing floats with an
integer, and parameter files that are not plain UTF-8.
"""

from pathlib import Path
from typing import Any

import yaml

from arm_control.errors import ArmControlError
from arm_control.settings.sources import ROS_OWN, parse_assignments, read_parameters, resolve
from arm_control.settings.vocabulary import Settings


def split_arguments(node: str, argv: list[str]) -> tuple[Settings, list[str]]:
    """Return the settings, and the arguments that are left for rclpy."""
    files, assigned, rest = [], {}, []
    words, inside = iter(argv), False
    for word in words:
        inside = word == "--ros-args" or (inside and word != "--")
        if word == "--params-file" and inside:
            files.append(Path(next(words, "")))
        elif word in ("-p", "--param") and inside:
            ((name, value),) = parse_assignments([rule := next(words, "")]).items()
            owner, _, name = name.rpartition(":")
            if name.split(".")[0] in ROS_OWN:
                rest += [word, rule]
            if name.split(".")[0] not in ROS_OWN[1:] and owner in ("", node):
                assigned[name] = _unquoted(value)
        elif inside or word == "--":
            rest.append(word)
        else:
            assigned |= parse_assignments([word])

    remaps = dict(word.split(":=", 1) for word in rest if ":=" in word)
    namespace = remaps.get("__ns", assigned.get("namespace", "")).strip("/")
    given: dict[str, Any] = {}
    for path in files:
        given |= read_parameters(path, namespace, [remaps.get("__node", node)])
    return resolve(given | assigned | ({"namespace": namespace} if namespace else {})), rest


def _unquoted(value: str) -> str:
    """ROS reads values as YAML, so users quote text in them."""
    if value[:1] not in ("'", '"'):
        return value
    try:
        return str(yaml.safe_load(value))
    except yaml.YAMLError:
        raise ArmControlError(f"unbalanced quotes in {value}") from None
