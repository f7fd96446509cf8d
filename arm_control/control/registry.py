"""Finding and making controllers by name."""

import dataclasses
import importlib
import inspect
import itertools
import os
import sys
from collections.abc import Mapping
from typing import Any

from arm_control.control.controller import Controller
from arm_control.control.laws.ilqr import ILQR
from arm_control.control.laws.impedance import Impedance
from arm_control.control.laws.lqr import LQR
from arm_control.control.laws.mpc import MPC
from arm_control.control.laws.osc import OSC
from arm_control.control.laws.pd import JointPD
from arm_control.control.monitoring.faults import NEEDS_SENSOR
from arm_control.errors import ArmControlError, unknown
from arm_control.geometry.scenes.files import scene_from
from arm_control.geometry.scenes.scene import Scene
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import (
    CONTROLLERS,
    EFFORT,
    IMPEDANCE,
    ControlOptions,
    RunOptions,
    Settings,
)

BUILT_IN: dict[str, type[Controller]] = dict(
    zip((*CONTROLLERS, IMPEDANCE), (JointPD, OSC, LQR, ILQR, MPC, Impedance), strict=True)
)
_unimportable: dict[str, type[Controller]] = {}
"""The classes that `name_of` has named, though no import would find them."""


def make_controller(
    name: str | type[Controller], robot: Robot, dt: float = 0.002, **options: Any
) -> Controller:
    """Make a controller by its name or its class.

    Args:
        name: ``pd``, ``osc``, ``lqr``, ``ilqr``, ``mpc``, ``impedance``, or your own subclass of
            `Controller`, as itself or as ``module:Class``. The module may lie in the working
            directory.
        robot: The model of the arm.
        dt: The control period, in s.
        **options: The controller's options, which have the names of the settings, such as ``kp``.
            ``mpc`` also takes ``costs``.

    Returns:
        A controller that holds the arm still until it is given a target.

    Raises:
        ArmControlError: If the name is unknown or cannot be imported, if an option is unknown or
            does not apply to this law, or if a value is invalid.
    """
    kind = controller_class(name) if isinstance(name, str) else _checked_class(name)
    name = name if isinstance(name, str) else _built_in_name(kind) or kind.__name__
    valid = [
        field.name
        for field in dataclasses.fields(ControlOptions)
        if name not in BUILT_IN or name in (field.metadata["only"] or BUILT_IN)
    ]
    if issubclass(kind, MPC):
        valid.append("costs")
    for option in options:
        if option not in valid:
            raise unknown(f"{name} option", option, valid)
    costs = {"costs": options.pop("costs")} if "costs" in options else {}
    return kind(robot, dt, ControlOptions(**options), **costs)


def controller_from(settings: Settings, robot: Robot, scene: Scene | None = None) -> Controller:
    """Make the controller that some settings describe.

    Args:
        settings: The settings, which name the controller and give its rate and options.
        robot: The model of the arm.
        scene: The obstacles, or None for the scene that the settings name.

    Raises:
        ArmControlError: If the controller cannot be made, or needs a wrist sensor and has none.
    """
    kind = controller_class(settings.controller)
    try:
        controller = kind(robot, 1 / settings.rate, settings)
    except ArmControlError:
        raise
    except Exception as error:  # The constructor may be the user's code.
        raise ArmControlError(
            f"cannot make controller {settings.controller!r}: {error!r}"
        ) from error
    require_sensor(controller)
    controller.set_scene(scene_from(settings, robot) if scene is None else scene)
    return controller


def require_sensor(controller: Controller, touches: bool = False) -> None:
    """Check that ``wrench_topic`` names a wrist sensor if one is needed.

    Args:
        controller: The controller to check.
        touches: Whether its next task must sense a force.

    Raises:
        ArmControlError: If the controller or the task needs a sensor, and none is named.
    """
    options, why = controller.options, controller.needs_sensor
    if touches and not why:
        why = NEEDS_SENSOR.format("touching")
    if why and not options.wrench_topic and options.command_interface != EFFORT:
        raise ArmControlError(why)


def controller_class(name: str) -> type[Controller]:
    """Return the class of a built-in controller, or import a user's ``module:Class``.

    The working directory is added to the import path, so a user's module may lie there.

    Raises:
        ArmControlError: If the class cannot be loaded, or is not a concrete `Controller`.
    """
    name = RunOptions(controller=name).controller
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name in _unimportable:
        return _unimportable[name]
    module, _, attribute = name.partition(":")
    if module.endswith(".py"):
        raise ArmControlError(f"a controller is named by its module; leave .py out of {name!r}")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (Exception, SystemExit) as error:  # Importing runs the user's code.
        raise ArmControlError(f"cannot load controller {name!r}: {error}") from error
    if not _is_controller(found):
        raise ArmControlError(f"{name} must subclass arm_control.Controller and define effort()")
    return found


def name_of(kind: type[Controller]) -> str:
    """Return a name by which `controller_class` finds a class in this process.

    Raises:
        ArmControlError: If the class is not a concrete `Controller`.
    """
    if name := _built_in_name(_checked_class(kind)):
        return name
    name = f"{kind.__module__}:{kind.__name__}"
    if getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind:
        return name
    # A function may make many classes of one name, so each gets a number.
    names = (f"{name}_{number}" for number in itertools.count(1))
    return next(name for name in names if _unimportable.setdefault(name, kind) is kind)


def with_law_named(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a script's settings, with a class that is given as ``controller`` put as its name."""
    law = given.get("controller")
    return {**given, "controller": name_of(law)} if isinstance(law, type) else dict(given)


def offered_controllers(first: str) -> list[str]:
    """Return the names that a running node may change to, given the one it started with.

    The names are the built-in controllers and those in the module of ``first``. A change therefore
    imports nothing: whoever can reach the node could otherwise make it run any script.
    """
    if first in BUILT_IN:
        return list(BUILT_IN)
    module = first.partition(":")[0]
    members = vars(sys.modules[module]).items()
    own = [name for name, kind in members if _is_controller(kind) and kind.__module__ == module]
    return list(dict.fromkeys([*BUILT_IN, first, *(f"{module}:{name}" for name in own)]))


def _built_in_name(kind: type[Controller]) -> str:
    return next((name for name, each in BUILT_IN.items() if each is kind), "")


def _checked_class(kind: type[Controller]) -> type[Controller]:
    if not _is_controller(kind):
        raise ArmControlError(
            f"a law must be a name, or a subclass of Controller that defines effort(), got {kind!r}"
        )
    return kind


def _is_controller(found: object) -> bool:
    return (
        inspect.isclass(found) and issubclass(found, Controller) and not inspect.isabstract(found)
    )
