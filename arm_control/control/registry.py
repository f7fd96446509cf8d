"""Controllers by name."""

import dataclasses
import importlib
import inspect
import os
import sys
from typing import Any

from arm_control.control.controller import Controller
from arm_control.control.laws.ilqr import ILQR
from arm_control.control.laws.impedance import Impedance
from arm_control.control.laws.lqr import LQR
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
    zip((*CONTROLLERS, IMPEDANCE), (JointPD, OSC, LQR, ILQR, Impedance), strict=True)
)


def make_controller(name: str, robot: Robot, dt: float = 0.002, **options: Any) -> Controller:
    """Make ``pd``, ``osc``, ``lqr``, ``ilqr``, ``impedance``, or your own ``module:Class``.

    ``dt`` is its step. Further keywords are its options, the settings of the same names.
    """
    kind = controller_class(name)
    valid = [
        field.name
        for field in dataclasses.fields(ControlOptions)
        if name not in BUILT_IN or name in (field.metadata["only"] or BUILT_IN)
    ]
    for option in options:
        if option not in valid:
            raise unknown(f"{name} option", option, valid)
    return kind(robot, dt, ControlOptions(**options))


def controller_from(settings: Settings, robot: Robot, scene: Scene | None = None) -> Controller:
    """Make the controller that settings describe, in their scene or in the one given."""
    kind = controller_class(settings.controller)
    try:
        controller = kind(robot, 1 / settings.rate, settings)
    except ArmControlError:
        raise
    except Exception as error:  # It may be the user's code.
        raise ArmControlError(
            f"cannot make controller {settings.controller!r}: {error!r}"
        ) from error
    require_sensor(controller)
    controller.set_scene(scene_from(settings, robot) if scene is None else scene)
    return controller


def require_sensor(controller: Controller, touches: bool = False) -> None:
    """Raise if no wrist sensor is named, yet it or a task that ``touches`` needs one."""
    options, why = controller.options, controller.needs_sensor
    why = why or NEEDS_SENSOR.format("touching") * touches
    if why and not options.wrench_topic and options.command_interface != EFFORT:
        raise ArmControlError(why)


def controller_class(name: str) -> type[Controller]:
    """Import a controller. A user's module may also lie in the working directory."""
    name = RunOptions(controller=name).controller
    if name in BUILT_IN:
        return BUILT_IN[name]
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (Exception, SystemExit) as error:  # Importing runs the user's code.
        raise ArmControlError(f"cannot load controller {name!r}: {error}") from error
    if not _is_controller(found):
        raise ArmControlError(f"{name} must subclass arm_control.Controller and define effort()")
    return found


def offered_controllers(first: str) -> list[str]:
    """Return the controllers that a running node may change to, given the one it started with.

    They are the built-in ones, and those in the module of its ``first``. So no change imports
    anything: whoever can reach the node could otherwise have it run any script.
    """
    if first in BUILT_IN:
        return list(BUILT_IN)
    module = first.partition(":")[0]
    members = vars(sys.modules[module]).items()
    own = [name for name, kind in members if _is_controller(kind) and kind.__module__ == module]
    return list(dict.fromkeys([*BUILT_IN, first, *(f"{module}:{name}" for name in own)]))


def _is_controller(found: object) -> bool:
    return (
        inspect.isclass(found) and issubclass(found, Controller) and not inspect.isabstract(found)
    )
