"""LeRobot's types of robot, those of its plugins included. Importing this module loads torch."""

import dataclasses
import importlib
import pkgutil
from contextlib import suppress
from typing import Any

import draccus
from lerobot import robots
from lerobot.motors.motors_bus import SerialMotorsBus
from lerobot.utils.import_utils import register_third_party_plugins

from arm_control.errors import ArmControlError, unknown

# A type is known once its module has been imported. Some need libraries that few people have.
for _module in pkgutil.iter_modules(robots.__path__, f"{robots.__name__}."):
    with suppress(ImportError):
        importlib.import_module(_module.name)
register_third_party_plugins()

_KEEPS_TORQUE = {"disable_torque_on_disconnect": False}


def make_robot(name: str, given: dict[str, str]) -> Any:
    """Return a LeRobot robot that is not yet connected, and whose ``disconnect`` cannot drop it.

    Args:
        name: The robot's type, such as ``so101_follower``.
        given: Fields of that type's configuration, as text by their names.

    Raises:
        ArmControlError: The type or a field is unknown, or a library of the type is missing.
    """
    types = robots.RobotConfig.get_known_choices()
    if name not in types:
        raise unknown("type of LeRobot robot", name, sorted(types))
    fields = [field.name for field in dataclasses.fields(types[name])]
    for field in given.keys() - fields:
        raise unknown(f"field of {name}", field, fields)
    usual = {"use_degrees": True, "cameras": {}, **_KEEPS_TORQUE}
    values = {field: value for field, value in usual.items() if field in fields}
    try:
        robot = robots.make_robot_from_config(draccus.decode(types[name], values | given))
    except ImportError as error:
        raise ArmControlError(
            f"{error}; install LeRobot's extra for its motors, as in pip install 'lerobot[feetech]'"
        ) from error
    if values.keys().isdisjoint(_KEEPS_TORQUE):  # LeRobot also disconnects a robot that is freed.
        robot.disconnect = lambda: None
    return robot


def servo_bus(robot: Any) -> Any:
    """Return a robot's bus of Feetech or Dynamixel servos, or None if it has no such bus."""
    bus = getattr(robot, "bus", None)
    return bus if isinstance(bus, SerialMotorsBus) else None
