"""Putting settings together from ``name:=value`` words, keywords and parameter files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from arm_control.errors import ArmControlError, blaming
from arm_control.files import data_folder
from arm_control.settings.kinds import FLAG, NAMESPACE, PATH
from arm_control.settings.parameter_files import read_parameters
from arm_control.settings.vocabulary import Settings
from arm_control.settings.ways import Way
from arm_control.settings.yaml_text import lower_keys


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
    given: Mapping[str, Any],
    real: bool | None = None,
    usual: Mapping[str, Any] | None = None,
    way: Way | None = None,
) -> Settings:
    """Put settings together. Every command, launch file, node and script does so here.

    Over the defaults lie a file in ``config/``, what is ``usual`` for the caller, ``params_file``
    and what is ``given``. That file is the one for a ``real`` arm, or for a simulated one. If the
    caller does not know which it has, the setting ``hardware`` says. A setting that the caller's
    ``way`` would not obey raises.
    """
    given = lower_keys(given)
    asked = with_parameter_file(given)
    namespace = NAMESPACE.check("namespace", asked.get("namespace", ""))
    hardware = FLAG.check("hardware", asked.get("hardware", False)) if real is None else real
    config = "controller.yaml" if hardware else "reach.yaml"
    values = read_parameters(data_folder("config") / config, namespace)
    if not real:  # Only controller.launch.py waits for a description that nobody has named.
        values.pop("robot", None)
    settings = Settings().changed({**values, **(usual or {}), **asked})
    if way:
        way.require_obeyed(settings, given)
        with blaming(settings.params_file):
            way.require_obeyed(settings, [k for k in asked if k not in given], shared=True)
    return settings


def with_parameter_file(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return all that the user has asked for: what is ``given``, over its ``params_file``."""
    given = lower_keys(given)
    if not (name := PATH.check("params_file", given.get("params_file", ""))):
        return given
    namespace = NAMESPACE.check("namespace", given.get("namespace", ""))
    read = read_parameters(Path(name).expanduser(), namespace, required=True)
    if read.get("params_file"):
        raise ArmControlError(f"{name} names a params_file of its own; join the two files")
    return read | given
