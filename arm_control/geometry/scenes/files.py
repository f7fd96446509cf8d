"""Reading MoveIt's scenes: planning-scene YAML, and the ``.scene`` text that RViz exports."""

import os
from pathlib import Path

from arm_control.errors import ArmControlError, blaming
from arm_control.files import read_text
from arm_control.geometry.scenes.planning_scene import from_tree
from arm_control.geometry.scenes.scene import EMPTY, Scene
from arm_control.geometry.scenes.scene_text import from_text
from arm_control.maths.arrays import Array
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import RunOptions
from arm_control.settings.yaml_text import load_yaml

_MOST_VALUES = 4_000_000  # about what a file of the largest size holds, if it is all one mesh


def load_scene(path: str | os.PathLike[str], robot: Robot | None = None) -> Scene:
    """Read a MoveIt scene: a ``.scene`` file, or planning-scene YAML.

    Obstacles may be given in any fixed link. Without ``robot``, such a frame is resolved when
    the scene meets one. What cannot be obeyed raises `ArmControlError`, with its line.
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
    if robot:
        scene.rules.check(robot)
    return _prepared(scene)


def _prepared(scene: Scene) -> Scene:
    """Do now what the scene's first use would, which may be in a hurry."""
    _ = scene.records
    return scene


def scene_from(settings: RunOptions, robot: Robot) -> Scene:
    """The scene and the floor that settings name."""
    if not settings.scene and settings.floor is None:
        return EMPTY
    return Scene(load_scene(settings.scene, robot) if settings.scene else (), settings.floor)


def start_from(settings: RunOptions, robot: Robot) -> Array:
    """Where settings have the arm start."""
    return robot.start(settings.initial_positions, scene_from(settings, robot))
