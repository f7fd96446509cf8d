"""This module loads MoveIt's scenes: planning-scene YAML, and the ``.scene`` text from RViz."""

import hashlib
import os
from pathlib import Path

from arm_control.errors import ArmControlError, blaming, warn
from arm_control.files import read_text
from arm_control.geometry.scenes.planning_scene import from_tree
from arm_control.geometry.scenes.scene import EMPTY, Scene
from arm_control.geometry.scenes.scene_text import from_text
from arm_control.geometry.solids.meshes import oversized
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import RunOptions
from arm_control.settings.yaml_text import load_yaml

# A file of the largest size holds about this many values, if it is all one mesh.
_MOST_VALUES = 4_000_000


def load_scene(path: str | os.PathLike[str], robot: Robot | None = None) -> Scene:
    """Read a MoveIt scene from a ``.scene`` file, or from planning-scene YAML.

    Args:
        path: The file.
        robot: The robot, in any of whose fixed links obstacles may be given. With None, such a
            frame is resolved when the scene is first used with a robot.

    Returns:
        The obstacles, with the file's attached objects, padding and collision matrix.

    Raises:
        ArmControlError: The file cannot be read, or has something that cannot be obeyed. The
            message gives the line.
    """
    if not isinstance(path, str | os.PathLike):
        raise ArmControlError(f"a scene file must be a name or a path, got {path!r}")
    path = Path(path).expanduser()
    if path.suffix.lower() == ".scene":
        text = read_text(path)
        with blaming(path):
            return _prepared(Scene(from_text(text)))
    tree = load_yaml(path, _MOST_VALUES)
    with blaming(path):
        scene = from_tree(tree, path, robot)
    for number, obstacle in enumerate(scene):
        if obstacle.moves:  # Each node reads the file, and must know it in the simulator's poses.
            digest = hashlib.sha256(f"{number} {obstacle!r}".encode()).hexdigest()
            obstacle.identity = int(digest[:13], 16)
    if robot:
        scene.rules.check(robot)
    return _prepared(scene)


def _prepared(scene: Scene) -> Scene:
    """Pack the scene's records now, as its first use may have no time, and warn of slips."""
    _ = scene.records
    for message in oversized(scene.pieces):
        warn(message)
    return scene


def scene_from(settings: RunOptions, robot: Robot) -> Scene:
    """Return the scene, with any floor, that the settings name."""
    if not settings.scene and settings.floor is None:
        return EMPTY
    return Scene(load_scene(settings.scene, robot) if settings.scene else (), settings.floor)


def start_from(settings: RunOptions, robot: Robot) -> Array:
    """Return the joint positions at which the settings have the arm start."""
    return robot.start(settings.initial_positions, scene_from(settings, robot))
