"""Putting an arm together from what a script has given: its settings, its robot and its scene."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from arm_control.geometry.scenes.files import scene_from
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.loading import refitted, robot_from
from arm_control.model.robot import Robot
from arm_control.runtime.precompile import SHAPES, compile_kernels, parts_for
from arm_control.runtime.scenes import free_name
from arm_control.settings.sources import resolve
from arm_control.settings.vocabulary import Settings
from arm_control.settings.ways import DRIVING, SIMULATED


class Setup(NamedTuple):
    """All that a control loop is made from."""

    settings: Settings
    robot: Robot
    scene: Scene


def set_up(robot: Any, given: Mapping[str, Any], real: bool) -> Setup:
    """Resolve a script's settings as a node's are, and load the robot and the scene by them.

    ``robot`` is a `Robot`, or what `load_robot` takes. Among the settings, ``scene`` may be a
    `Scene` as well as a file. A ``real`` arm has the defaults of hardware.
    """
    given, usual = dict(given), dict[str, Any](reference="smooth")
    if real:
        # A script shares its process with the loop, and only a reading shows if there is a sensor.
        usual |= {"state_timeout": Settings.state_timeout, "wrench_topic": "driver"}
    in_file = isinstance(given.get("scene"), str | os.PathLike | None)
    own = as_scene(None if in_file else given.pop("scene"))
    way = DRIVING if real else SIMULATED
    if isinstance(robot, Robot):
        settings = resolve(given, real, usual, way)
        robot = refitted(robot, settings)
    else:
        if robot is None and not real:
            usual["robot"] = "panda"
        else:
            given["robot"] = robot
        robot = robot_from(settings := resolve(given, real, usual, way))
    compile_kernels([*parts_for(settings), *SHAPES, "smooth", "impedance"])
    named = scene_from(settings, robot)
    own.rules.check(robot)
    things, rules = [*own.for_robot(robot), *named], (named if in_file else own).rules
    taken = {thing.name for thing in things}
    for k, thing in enumerate(things):
        if thing.mass:  # A loose thing is known by its name and its identity.
            things[k] = thing.renewed(thing.name or free_name(thing.shape, taken))
            taken.add(things[k].name)
    return Setup(settings, robot, Scene(things, rules=rules))
