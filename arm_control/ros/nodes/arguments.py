"""This module reads a node's settings from its command line.

They are read here and not by rcl, which refuses ``[0.3, 0, 0.2]`` for mixing floats with an
integer, and refuses parameter files that are not plain UTF-8.
"""

from pathlib import Path
from typing import Any

import yaml

from arm_control.drivers.opening import resolve_with_kind
from arm_control.errors import ArmControlError
from arm_control.settings import ways
from arm_control.settings.parameter_files import ROS_OWN, read_parameters, require_no_typo
from arm_control.settings.sources import parse_assignments
from arm_control.settings.vocabulary import Settings


def split_arguments(node: str, argv: list[str]) -> tuple[Settings, list[str]]:
    """Separate a node's settings from the other arguments on its command line.

    Args:
        node: The node's usual name, such as ``arm_controller``.
        argv: The command line, without the program's name.

    Returns:
        The resolved settings, and the arguments that are left for rclpy.

    Raises:
        ArmControlError: A setting or a parameter file is bad, or a setting would have no effect.
    """
    files, addressed, rest = [], [], []
    words = iter(argv)
    in_ros_args = False
    for word in words:
        in_ros_args = word == "--ros-args" or (in_ros_args and word != "--")
        if word == "--params-file" and in_ros_args:
            files.append(Path(next(words, "")))
        elif word in ("-p", "--param") and in_ros_args:
            rule = next(words, "")
            ((name, value),) = parse_assignments([rule]).items()
            owner, _, name = name.rpartition(":")
            if name.split(".")[0] in ROS_OWN:
                rest += [word, rule]
            if name.split(".")[0] not in ROS_OWN[1:]:
                addressed.append((owner, name, _unquoted(value)))
        elif in_ros_args or word == "--":
            rest.append(word)
        else:
            addressed += [("", *item) for item in parse_assignments([word]).items()]

    remaps = dict(word.split(":=", 1) for word in rest if ":=" in word)
    renamed = remaps.get("__node", remaps.get("__name", node))
    assigned = {name: value for owner, name, value in addressed if owner in ("", node, renamed)}
    for owner, name, _ in addressed:
        if renamed == node:
            require_no_typo(owner, [name])
    namespace = remaps.get("__ns", assigned.get("namespace", "")).strip("/")
    shared: dict[str, Any] = {}
    for path in files:
        shared |= read_parameters(path, namespace, node, renamed)
    given = shared | assigned | ({"namespace": namespace} if namespace else {})
    settings = resolve_with_kind(given)
    # What another node obeys is accepted, since all nodes are to be given the same settings.
    way = ways.VIEWER if node == "arm_viewer" else ways.NODE
    way = ways.with_driver(way) if settings.driver else way
    way.require_obeyed(settings, map(str.lower, assigned))
    return settings, rest


def _unquoted(value: str) -> str:
    """Strip the quotes that users put around text, since ROS reads values as YAML."""
    if value[:1] not in ("'", '"'):
        return value
    try:
        return str(yaml.safe_load(value))
    except yaml.YAMLError:
        raise ArmControlError(f"unbalanced quotes in {value}") from None
