"""The loading of an arm's settings, robot and scene from the arguments that a script gave."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from arm_control.geometry.scenes.files import scene_from
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.geometry.tool import Tool, tool_of
from arm_control.loading import robot_from, with_settings_applied
from arm_control.model.robot import Robot
from arm_control.model.tooled import bare_of
from arm_control.runtime.precompile import SHAPES, compile_kernels, parts_for
from arm_control.runtime.scenes import free_name
from arm_control.settings.sources import resolve
from arm_control.settings.vocabulary import Settings
from arm_control.settings.ways import DRIVING, SIMULATED


class Setup(NamedTuple):
    """The settings, the robot and the scene that a control loop is made from."""

    settings: Settings
    robot: Robot
    scene: Scene


def set_up(robot: Any, given: Mapping[str, Any], real: bool) -> Setup:
    """Resolve a script's settings as a node's are resolved, and load the robot and the scene.

    The kernels that the settings need are compiled too, if the cache lacks them.

    Args:
        robot: A `Robot`, or anything that `load_robot` takes. In a simulation, None is a Panda.
        given: The settings by name. ``scene`` may be a `Scene`, and ``tool`` a `Tool`, as well
            as a file.
        real: Whether the arm is hardware, and so has the defaults for hardware.

    Raises:
        ArmControlError: A setting is invalid, or the robot or the scene cannot be loaded.
    """
    given = dict(given)
    defaults = dict[str, Any](reference="smooth")
    if real:
        # A script shares its process with the loop, and only a reading shows if there is a sensor.
        defaults |= {"state_timeout": Settings.state_timeout, "wrench_topic": "driver"}
    in_file = isinstance(given.get("scene"), str | os.PathLike | None)
    own = as_scene(None if in_file else given.pop("scene"))
    tool = given.pop("tool") if isinstance(given.get("tool"), Tool) else None
    way = DRIVING if real else SIMULATED
    if isinstance(robot, Robot):
        settings = resolve(given, real, defaults, way)
        tool = tool or (None if settings.tool else tool_of(robot))
        robot = with_settings_applied(bare_of(robot), settings)
    else:
        if robot is None and not real:
            defaults["robot"] = "panda"
        else:
            given["robot"] = robot
        settings = resolve(given, real, defaults, way)
        robot = robot_from(settings)
    robot = tool.mounted_on(robot) if tool else robot
    compile_kernels([*parts_for(settings), *SHAPES, "smooth", "impedance"])
    named = scene_from(settings, robot)
    own.rules.check(robot)
    things = [*own.for_robot(robot), *named]
    rules = (named if in_file else own).rules
    taken = {thing.name for thing in things}
    for k, thing in enumerate(things):
        if thing.mass:  # A loose thing is known by its name and its identity.
            things[k] = thing.renewed(thing.name or free_name(thing.shape, taken))
            taken.add(things[k].name)
    return Setup(settings, robot, Scene(things, rules=rules))
