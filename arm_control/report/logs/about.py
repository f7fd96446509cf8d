"""Our own part of a recording: the robot, the settings and the scene, as JSON in two topics."""

import dataclasses
import json
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from arm_control.errors import ArmControlError
from arm_control.files import read_text
from arm_control.geometry.scenes.scene import Box, Cylinder, Hand, Mesh, Obstacle, Scene, Sphere
from arm_control.loading import robot_from
from arm_control.maths.arrays import as_array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.robot import Robot
from arm_control.settings.vocabulary import Settings

VERSION = 2  # It adds the mass of each obstacle, and the grip of one that is held.
ABOUT, SCENE = "arm_control/recording", "arm_control/scene"


def about_text(robot: Robot, settings: Settings, folder: Path) -> str:
    """Describe a run, and copy its robot's meshes into ``folder``."""
    urdf, links = robot.description.urdf, robot.description.links.values()
    meshes = {s.mesh for link in links for s in (*link.visuals, *link.collisions) if s.mesh}
    for number, mesh in enumerate(sorted(meshes)):
        name = f"meshes/{number}{mesh.suffix.lower()}"
        (folder / "meshes").mkdir(exist_ok=True)
        shutil.copyfile(mesh, folder / name)
        urdf = urdf.replace(f'"{mesh.as_uri()}"', f'"{name}"')
    calibration = settings.calibration and read_text(Path(settings.calibration).expanduser())
    about = {"recording_version": VERSION, "urdf": urdf, "tip": robot.tip}
    return json.dumps(
        about | {"calibration": calibration, "settings": dataclasses.asdict(settings)}
    )


def read_about(text: str, folder: Path, changes: Mapping[str, Any]) -> tuple[Robot, dict[str, Any]]:
    """Return the robot of a recording in ``folder``, with some ``changes``, and its settings."""
    about = json.loads(text)
    if about["recording_version"] > VERSION:
        raise ArmControlError("it was recorded by a newer arm_control; upgrade to read it")
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "calibration.yaml")).write_text(about["calibration"], "utf-8")
        settings = Settings(tip=about["tip"], calibration=about["calibration"] and str(path))
        return robot_from(settings.changed(changes), about["urdf"], folder), about["settings"]


def scene_text(scene: Scene) -> str:
    """Return every obstacle as JSON, in the root link."""
    entries = [obstacle_entry(each) | {"mass": each.mass} for each in scene]
    if scene.held and scene.hand:
        entries[scene.obstacles.index(scene.held)]["grip"] = scene.hand.grip.tolist()
    return json.dumps(entries)


class SceneReader:
    """Undoes `scene_text`, for each scene of a recording in turn.

    An obstacle that has only moved keeps its identity, so a mesh is neither made nor drawn again.
    """

    def __init__(self) -> None:
        self._known: dict[str, Obstacle] = {}

    def __call__(self, text: str) -> Scene:
        """Return the next scene."""
        obstacles, hand = dict[str, Obstacle](), None
        for entry in json.loads(text):
            name, mass = entry["name"], float(entry.get("mass", 0.0))
            place = entry["position"], entry["orientation"]
            key = json.dumps([name, entry["shape"], entry["size"], mass])
            key += f"{len(obstacles)}" * (key in obstacles)  # Names need not differ.
            if key not in self._known:
                self._known[key] = read_obstacle(name, entry["shape"], entry["size"], *place)
                self._known[key].mass = mass
            obstacles[key] = self._known[key].moved(Box([1, 1, 1], *place).pose)
            if "grip" in entry:
                hand = Hand(None, name, as_array(entry["grip"], "grip", 4, 4))
        return Scene(obstacles.values(), hand=hand)


def obstacle_entry(obstacle: Obstacle) -> dict[str, Any]:
    """An obstacle as plain data."""
    pose, size = obstacle.pose, list[Any](obstacle.size)
    if isinstance(obstacle, Mesh):
        size = [obstacle.vertices.tolist(), obstacle.triangles.tolist()]
    place = {"position": pose[:3, 3].tolist(), "orientation": to_quaternion(pose[:3, :3]).tolist()}
    return {"name": obstacle.name, "shape": obstacle.shape, "size": size, **place}


def read_obstacle(name: str, shape: str, size: Any, position: Any, orientation: Any) -> Obstacle:
    """Undo `obstacle_entry`."""
    if shape == "sphere":
        return Sphere(size[0], position, name)
    if shape == "box":
        return Box(size, position, orientation, name)
    return (Mesh if shape == "mesh" else Cylinder)(size[0], size[1], position, orientation, name)
