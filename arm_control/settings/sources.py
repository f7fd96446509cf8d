"""Where settings come from: ``name:=value`` words and ROS parameter files."""

from collections.abc import Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from arm_control.errors import ArmControlError, blaming
from arm_control.files import data_folder
from arm_control.settings.kinds import FLAG, NAMESPACE, TEXT
from arm_control.settings.vocabulary import Settings
from arm_control.settings.yaml_text import load_yaml

NODES = ("arm_simulator", "arm_controller", "arm_visualizer")
ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
"""Parameters that every ROS node has, and that so may stand beside ours. The first is ours too."""


def parse_assignments(words: Iterable[str]) -> dict[str, str]:
    """Split ``name:=value`` words."""
    values = {}
    for word in words:
        name, separator, value = word.partition(":=")
        if not separator or not name:
            raise ArmControlError(
                f"expected name:=value, got {word!r}; quote values that hold spaces"
            )
        values[name] = value
    return values


def resolve(
    given: Mapping[str, Any], real: bool | None = None, usual: Mapping[str, Any] | None = None
) -> Settings:
    """Put settings together. Every command, launch file, node and script does so here.

    Over the defaults lie a file in ``config/``, what is ``usual`` for the caller, ``params_file``
    and what is ``given``. That file is the one for a ``real`` arm, or for a simulated one. If the
    caller does not know which it has, the setting ``hardware`` says.
    """
    given = _lower_case(given)
    namespace = NAMESPACE.check("namespace", given.get("namespace", ""))
    if params_file := TEXT.check("params_file", given.get("params_file", "")):
        given = read_parameters(Path(params_file).expanduser(), namespace, required=True) | given
    hardware = FLAG.check("hardware", given.get("hardware", False)) if real is None else real
    config = "controller.yaml" if hardware else "reach.yaml"
    values = read_parameters(data_folder("config") / config, namespace)
    if not real:  # Only controller.launch.py waits for a description that nobody has named.
        values.pop("robot", None)
    return Settings().changed({**values, **(usual or {}), **given})


def read_parameters(
    path: Path, namespace: str, nodes: Iterable[str] = NODES, required: bool = False
) -> dict[str, Any]:
    """Merge the sections of a ROS parameter file that apply to some of our nodes.

    Sections that name a node win over wildcards, and must agree with each other.
    """
    full_names = [f"/{namespace}/{node}".replace("//", "/") for node in nodes]
    general: dict[str, Any] = {}
    specific: dict[str, Any] = {}
    found = False
    for section, values in _sections(load_yaml(path), ""):
        pattern = section.lower().replace("/**/", "*/")
        bare_name = pattern[1:] in map(
            str.lower, nodes
        )  # Applies in any namespace, as users expect.
        if not bare_name and not any(fnmatchcase(name.lower(), pattern) for name in full_names):
            continue
        found = True
        with blaming(path):
            ours = {
                k: v for k, v in _lower_case(values).items() if k.split(".")[0] not in ROS_OWN[1:]
            }
            checked = Settings().changed(ours)
        for name in ours:
            value = getattr(checked, name)
            if section.endswith("*"):
                general[name] = value
            elif specific.setdefault(name, value) != value:
                raise ArmControlError(f"{path}: nodes disagree on {name}; set it once, under /**")
    if required and not found:
        raise ArmControlError(
            f"{path} has no section for these nodes; put settings under '/**:' 'ros__parameters:'"
        )
    return general | specific


def _lower_case(values: Mapping[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for name, value in values.items():
        if lowered.setdefault(name.lower(), value) is not value and lowered[name.lower()] != value:
            raise ArmControlError(
                f"{name.lower()} is given twice, in different letter case; keep one"
            )
    return lowered


def _sections(tree: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if not isinstance(tree, dict):
        return
    for key, value in tree.items():
        if key.lower() == "ros__parameters":
            yield name, value if isinstance(value, dict) else {}
        else:
            yield from _sections(value, f"{name}/{key.strip('/')}")
