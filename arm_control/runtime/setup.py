"""The loading of an arm's settings, robot and scene from the arguments that a script gave."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from arm_control.control.registry import with_law_named
from arm_control.drivers.opening import DIRECT_DEFAULTS, find_device, resolve_with_kind
from arm_control.drivers.trial import try_connection
from arm_control.geometry.scenes.files import scene_from
from arm_control.geometry.scenes.scene import Scene, as_scene
from arm_control.geometry.tool import Tool, tool_of
from arm_control.loading import robot_from, with_settings_applied
from arm_control.model.robot import Robot
from arm_control.model.tooled import bare_of
from arm_control.runtime.precompile import SHAPES, compile_kernels, parts_for
from arm_control.runtime.scenes import free_name
from arm_control.settings.vocabulary import Settings
from arm_control.settings.ways import OPEN, SIMULATED, Way


class Setup(NamedTuple):
    """The settings, the robot and the scene that a control loop is made from."""

    settings: Settings
    robot: Robot
    scene: Scene


def set_up(robot: Any, given: Mapping[str, Any], way: Way) -> Setup:
    """Resolve a script's settings as a node's are resolved, and load the robot and the scene.

    The kernels that the settings need are compiled too, if the cache lacks them.

    Args:
        robot: A `Robot`, or anything that `load_robot` takes. In a simulation, None is a Panda.
        given: The settings by name. ``scene`` may be a `Scene`, and ``tool`` a `Tool`, as well
            as a file. ``controller`` may be a class.
        way: The entry point. Any but `SIMULATED` has the defaults for hardware. With `OPEN`, the
            arm that ``driver`` names is tried before anything is compiled.

    Raises:
        ArmControlError: A setting is invalid, the robot or the scene cannot be loaded, or the arm
            that ``driver`` names cannot be used.
    """
    given = with_law_named(given)
    real = way is not SIMULATED
    defaults = dict[str, Any](reference="smooth")
    if real:
        defaults |= DIRECT_DEFAULTS
    in_file = isinstance(given.get("scene"), str | os.PathLike | None)
    own = as_scene(None if in_file else given.pop("scene"))
    tool = given.pop("tool") if isinstance(given.get("tool"), Tool) else None
    loaded = isinstance(robot, Robot)
    if loaded and robot.passive_names:
        given.setdefault("passive", robot.passive_names)
    if robot is None and not real:
        defaults["robot"] = "panda"
    elif not loaded and (robot is not None or way is not OPEN):
        given["robot"] = robot
    settings = resolve_with_kind(given, real, defaults, way, described=loaded)
    found = try_connection(find_device(settings.driver), to_drive=True) if way is OPEN else None
    if loaded:
        tool = tool or (None if settings.tool else tool_of(robot))
        robot = with_settings_applied(bare_of(robot), settings)
    else:
        robot = robot_from(settings)
    robot = found.applied_to(robot, settings) if found else robot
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
