"""This module reads the presets, each of which has the settings for one vendor's ROS 2 driver."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from arm_control.files import data_folder
from arm_control.settings.parameter_files import read_parameters
from arm_control.settings.vocabulary import Settings

_GRIPPER = ("gripper_action", "gripper_services")


def preset_file(name: str) -> Path:
    """Return the file of a preset, which also says how to start the vendor's driver."""
    return data_folder("config") / "presets" / f"{name}.yaml"


def preset_values(asked: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings of the preset that the user has named, or none if there is no preset.

    Args:
        asked: The user's own settings, by name. What they would contradict is left out: the
            preset's controller if they choose other commands, and its gripper if they name one.

    Raises:
        ArmControlError: The preset is unknown.
    """
    deciding = {"preset", "command_interface"} & asked.keys()
    own = Settings.converted({name: asked[name] for name in deciding})
    if not own.get("preset") or asked.get("driver"):  # A driver replaces the ROS 2 one.
        return {}
    values = read_parameters(preset_file(own["preset"]), "")
    if own.get("command_interface") not in (None, values["command_interface"]):
        del values["command_topic"]
    if any(name in asked for name in _GRIPPER):
        values = {name: value for name, value in values.items() if name not in _GRIPPER}
    return values
