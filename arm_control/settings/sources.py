"""This module gathers settings from ``name:=value`` words, keywords and parameter files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from arm_control.errors import ArmControlError, blaming
from arm_control.files import data_folder
from arm_control.settings.kinds import FLAG, NAMES, NAMESPACE, PATH
from arm_control.settings.parameter_files import read_parameters
from arm_control.settings.presets import preset_values
from arm_control.settings.vocabulary import Settings
from arm_control.settings.ways import Way
from arm_control.settings.yaml_text import lower_keys

# These are the defaults for an arm with passive joints, since the usual ones need every drive.
_UNDERACTUATED = {"controller": "lqr", "reference": "step", "adapt": False, "demo": False}


def parse_assignments(words: Iterable[str]) -> dict[str, str]:
    """Split ``name:=value`` words into a mapping from each name to the text of its value.

    Raises:
        ArmControlError: A word does not have that form.
    """
    values = {}
    for word in words:
        name, separator, value = word.partition(":=")
        if not separator or not name:
            cure = "write := for =" if name and "=" in word else "quote values that hold spaces"
            raise ArmControlError(f"expected name:=value, got {word!r}; {cure}")
        values[name] = value
    return values


def resolve(
    given: Mapping[str, Any],
    real: bool | None = None,
    usual: Mapping[str, Any] | None = None,
    way: Way | None = None,
) -> Settings:
    """Combine the settings from all their sources, for any command, launch file, node or script.

    Each source overrides those before it: the defaults, a file in ``config/``, ``usual``, the
    ``preset``, the user's ``params_file``, and ``given``.

    Args:
        given: The settings that the user gave directly, by name.
        real: Whether the arm is real or simulated, which chooses the file in ``config/``. If the
            caller does not know, None lets the setting ``hardware`` choose.
        usual: The caller's own defaults.
        way: The entry point that is asking. If it is given, settings that it ignores are refused.

    Returns:
        The checked settings.

    Raises:
        ArmControlError: A setting is unknown, is not valid or would be ignored, or the parameter
            file is bad.
    """
    given = lower_keys(given)
    asked = with_parameter_file(given)
    namespace = NAMESPACE.check("namespace", asked.get("namespace", ""))
    hardware = FLAG.check("hardware", asked.get("hardware", False)) if real is None else real
    config = "controller.yaml" if hardware else "reach.yaml"
    values = read_parameters(data_folder("config") / config, namespace)
    # Only controller.launch.py and a preset wait for a description that nobody has named.
    if not (real or PATH.check("preset", asked.get("preset", ""))):
        values.pop("robot", None)
    values |= usual or {}
    if NAMES.check("passive", asked.get("passive")):
        values |= _UNDERACTUATED
    settings = Settings().changed({**values, **asked})
    if way:
        way.require_obeyed(settings, given)
        with blaming(settings.params_file):
            way.require_obeyed(settings, [k for k in asked if k not in given], shared=True)
    return settings


def with_parameter_file(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return all the settings that the user asked for: ``given``, laid over its ``params_file``.

    Both are laid over the ``preset`` that either of them names.

    Raises:
        ArmControlError: The preset is unknown, or the parameter file is bad or names another.
    """
    given = lower_keys(given)
    asked = _parameters_of(given) | given
    return preset_values(asked) | asked


def _parameters_of(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings in the ``params_file`` that ``given`` names, if it names one."""
    name = PATH.check("params_file", given.get("params_file", ""))
    if not name:
        return {}
    addressed = preset_values(given) | dict(given)
    namespace = NAMESPACE.check("namespace", addressed.get("namespace", ""))
    read = read_parameters(Path(name).expanduser(), namespace, required=True)
    if read.get("params_file"):
        raise ArmControlError(f"{name} names a params_file of its own; join the two files")
    return read
