"""The robot, the settings and the scene of a recording, which are stored as JSON in two topics."""

import dataclasses
import json
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from arm_control.errors import ArmControlError
from arm_control.files import read_text
from arm_control.geometry.scenes.obstacles import Box, Cylinder, Mesh, Obstacle, Sphere
from arm_control.geometry.scenes.rules import Attached, Rules
from arm_control.geometry.scenes.scene import Hand, Scene
from arm_control.geometry.tool import Tool
from arm_control.loading import robot_from
from arm_control.maths.arrays import Array, as_array
from arm_control.maths.transforms import to_quaternion
from arm_control.model.robot import Robot
from arm_control.model.tooled import bare_of
from arm_control.settings.vocabulary import Settings

# The format's version. Version 2 added each obstacle's mass, and the grip of a held obstacle.
# Version 3 added the tool and the attached objects to each scene.
# Version 4 added the velocity of an obstacle that has one, and the topic of actions.
VERSION = 4
ABOUT = "arm_control/recording"
SCENE = "arm_control/scene"


def about_text(
    robot: Robot, settings: Settings, folder: Path, calibration: str | None = None
) -> str:
    """Return the JSON that describes a run, and copy the robot's meshes into ``folder``.

    The text of the ``calibration`` is by default that of the file which the settings name.
    """
    urdf = robot.description.urdf
    links = robot.description.links.values()
    meshes = {s.mesh for link in links for s in (*link.visuals, *link.collisions) if s.mesh}
    for number, mesh in enumerate(sorted(meshes)):
        name = f"meshes/{number}{mesh.suffix.lower()}"
        (folder / "meshes").mkdir(exist_ok=True)
        shutil.copyfile(mesh, folder / name)
        urdf = urdf.replace(f'"{mesh.as_uri()}"', f'"{name}"')
    if calibration is None:
        calibration = settings.calibration and read_text(Path(settings.calibration).expanduser())
    about = {"recording_version": VERSION, "urdf": urdf, "tip": bare_of(robot).tip}
    return json.dumps(
        about | {"calibration": calibration, "settings": dataclasses.asdict(settings)}
    )


def read_about(text: str, folder: Path, changes: Mapping[str, Any]) -> tuple[Robot, dict[str, Any]]:
    """Load the robot and the settings from the JSON that `about_text` wrote.

    Args:
        text: The JSON.
        folder: The bag's folder, which holds the robot's meshes.
        changes: Settings, by name, with which to load the robot.

    Returns:
        The robot, and the recorded settings by name.

    Raises:
        ArmControlError: The recording is from a newer version, or its robot cannot be loaded.
    """
    about = json.loads(text)
    if about["recording_version"] > VERSION:
        raise ArmControlError("it was recorded by a newer arm_control; upgrade to read it")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "calibration.yaml")
        path.write_text(about["calibration"], "utf-8")
        settings = Settings(tip=about["tip"], calibration=about["calibration"] and str(path))
        return robot_from(settings.changed(changes), about["urdf"], folder), about["settings"]


def scene_text(scene: Scene, tool: Tool | None = None) -> str:
    """Return as JSON a scene's obstacles, with their poses in the root frame, and the tool."""
    # A loose object does not keep its velocity, and is recorded again whenever it has moved.
    entries = [
        obstacle_entry(each) | {"mass": each.mass} | ({} if each.mass else velocity_entry(each))
        for each in scene
    ]
    if scene.held and scene.hand:
        entries[scene.obstacles.index(scene.held)]["grip"] = scene.hand.grip.tolist()
    attached = [
        {"name": each.name, "link": part.frame or each.link, "part": obstacle_entry(part)}
        for each in scene.rules.attached
        for part in each.parts
    ]
    fitted = tool and tool_entry(tool) | {"shapes": list(map(obstacle_entry, tool.shapes))}
    return json.dumps({"obstacles": entries, "attached": attached, "tool": fitted})


def loose_poses(scene: Scene, poses: dict[int, Array]) -> dict[int, Array]:
    """Return those poses, by identity, that a reader cannot find from an obstacle's velocity."""
    if not scene.moves:
        return poses
    going = {each.identity for each in scene if each.moves and not each.mass}
    return {identity: pose for identity, pose in poses.items() if identity not in going}


class SceneReader:
    """A decoder of `scene_text`, for each scene of a recording in turn.

    An obstacle that has only moved keeps its identity, so a mesh is neither built nor drawn again.
    """

    def __init__(self) -> None:
        self._known: dict[str, Obstacle] = {}
        self._carried: dict[str, tuple[Rules | None, Tool | None]] = {}

    def __call__(self, text: str) -> tuple[Scene, Tool | None]:
        """Decode the recording's next scene, and the tool that the arm then had."""
        fields = json.loads(text)
        if isinstance(fields, list):  # Up to version 2, a scene was only its obstacles.
            fields = {"obstacles": fields, "attached": [], "tool": None}
        carried = json.dumps([fields["attached"], fields["tool"]])
        if carried not in self._carried:
            self._carried[carried] = _read_attached(fields["attached"]), _read_tool(fields["tool"])
        rules, tool = self._carried[carried]
        obstacles = dict[str, Obstacle]()
        hand = None
        for entry in fields["obstacles"]:
            name = entry["name"]
            mass = float(entry.get("mass", 0.0))
            place = entry["position"], entry["orientation"]
            key = json.dumps([name, entry["shape"], entry["size"], mass])
            if key in obstacles:  # Two obstacles may have the same name.
                key += f"{len(obstacles)}"
            if key not in self._known:
                self._known[key] = read_obstacle(name, entry["shape"], entry["size"], *place)
                self._known[key].mass = mass
            obstacles[key] = self._known[key].moved(Box([1, 1, 1], *place).pose)
            if "velocity" in entry:
                obstacles[key] = obstacles[key].with_velocity(entry["velocity"])
            if "grip" in entry:
                hand = Hand(None, name, as_array(entry["grip"], "grip", 4, 4))
        return Scene(obstacles.values(), hand=hand, rules=rules), tool


def _read_attached(entries: list[dict[str, Any]]) -> Rules | None:
    attached = tuple(
        Attached(each["name"], each["link"], (read_obstacle(**each["part"]),), frozenset())
        for each in entries
    )
    return Rules(attached) if attached else None


def _read_tool(entry: dict[str, Any] | None) -> Tool | None:
    if entry is None:
        return None
    shapes = [read_obstacle(**shape) for shape in entry.pop("shapes")]
    return Tool(**entry, shapes=shapes)


def tool_entry(tool: Tool) -> dict[str, Any]:
    """Return the arguments of a `Tool`, other than its shapes, as plain data for JSON."""
    return {
        "tip": tool.tip.tolist(),
        "orientation": to_quaternion(tool.pose[:3, :3]).tolist(),
        "mass": tool.mass,
        "centre": tool.centre.tolist(),
        "suction": tool.suction,
    }


def obstacle_entry(obstacle: Obstacle) -> dict[str, Any]:
    """Return an obstacle's name, shape, size and pose as plain data for JSON."""
    pose = obstacle.pose
    size = list[Any](obstacle.size)
    if isinstance(obstacle, Mesh):
        size = [obstacle.vertices.tolist(), obstacle.triangles.tolist()]
    place = {"position": pose[:3, 3].tolist(), "orientation": to_quaternion(pose[:3, :3]).tolist()}
    return {"name": obstacle.name, "shape": obstacle.shape, "size": size, **place}


def velocity_entry(obstacle: Obstacle) -> dict[str, Any]:
    """Return an obstacle's velocity as plain data for JSON, or nothing if it has none."""
    return {"velocity": obstacle.velocity.tolist()} if obstacle.moves else {}


def read_obstacle(name: str, shape: str, size: Any, position: Any, orientation: Any) -> Obstacle:
    """Build an obstacle from the fields that `obstacle_entry` returns."""
    if shape == "sphere":
        return Sphere(size[0], position, name)
    if shape == "box":
        return Box(size, position, orientation, name)
    return (Mesh if shape == "mesh" else Cylinder)(size[0], size[1], position, orientation, name)
